import { digest } from '../../common/words.js';
import { formatClock, toMegabytes, toSeconds } from '../../settings/units.js';
import { startTime } from '../pbs/options.js';
import type { JobRequest } from '../types.js';
import { groupOptions, mailLetters } from '../validation.js';

/** A name cannot start with a digit. The digest of the script's path makes it one that can be looked up. */
export function sgeName({ name, script }: { name: string; script: string }): string {
  return `j${name}.${digest(script).slice(0, 6)}`;
}

/** `-hold_jid` waits for a job's end, not for its success: the worker's own check does the rest. */
export function identityOptions(request: JobRequest): string[][] {
  const { array, afterok, afterany, delaySeconds } = request;
  // The script redirects its own output: -o and -wd would expand `$` and split on `:` and `,`.
  const options = [
    ['-N', sgeName(request)],
    ['-S', '/bin/bash'],
    ['-V'],
    ['-j', 'y'],
    ['-o', '/dev/null'],
    ['-wd', '/'],
  ];
  if (array) {
    options.push(['-t', `1-${array.count}`], ...(array.throttle ? [['-tc', String(array.throttle)]] : []));
  }
  const parents = new Set([...afterok, ...afterany].map(({ id }) => id));
  if (parents.size > 0) options.push(['-hold_jid', [...parents].join(',')]);
  if (delaySeconds) options.push(['-a', startTime(delaySeconds)]);
  return options;
}

export function resourceOptions({ settings, node }: JobRequest): string[][] {
  const { cpus_per_task: slots, mem, mem_per_cpu, partition, account, mail_type, user, exclude } = settings;
  const perSlot = mem ? Math.ceil(toMegabytes(mem) / slots) : toMegabytes(mem_per_cpu ?? '0');
  const seconds = toSeconds(settings.walltime ?? '0');
  const options: string[][] = [];
  if (slots > 1) options.push(['-pe', settings.sge_pe, String(slots)]);
  if (perSlot) options.push(['-l', `${settings.sge_mem_resource}=${perSlot}M`]);
  if (seconds) options.push(['-l', `h_rt=${formatClock(seconds)}`]);
  if (node ?? exclude.length > 0) options.push(['-l', `hostname=${node ?? `!(${exclude.join('|')})`}`]);
  if (partition && partition !== 'auto') options.push(['-q', partition]);
  if (account) options.push(['-A', account]);
  if (settings.reservation) options.push(['-ar', settings.reservation]);
  if (mail_type) options.push(['-m', mailLetters(mail_type)], ...(user ? [['-M', user]] : []));
  return [...options, ...groupOptions(settings.scheduler_args)];
}
