import type { Settings } from '../../settings/table.js';
import { formatClock, toMegabytes, toSeconds } from '../../settings/units.js';
import type { JobRequest, Parent } from '../types.js';
import { groupOptions, mailLetters } from '../validation.js';

export type Flavor = 'openpbs' | 'torque';

function megabytesPerNode({ mem, mem_per_cpu }: Settings, cpus: number): number {
  return mem ? toMegabytes(mem) : toMegabytes(mem_per_cpu ?? '0') * cpus;
}

/** Units are always written: a bare time would be seconds, and a bare size bytes. */
function resources({ settings, node }: JobRequest, flavor: Flavor): string[] {
  const { nodes_count: nodes = 1, ntasks, walltime } = settings;
  const tasks = settings.ntasks_per_node ?? Math.ceil((ntasks ?? 1) / nodes);
  const cpus = settings.cpus_per_task * tasks;
  const memory = megabytesPerNode(settings, cpus);
  const gpus = settings.gpus ? Math.ceil(Number(settings.gpus.split(':').at(-1)) / nodes) : 0;
  const parts = (...all: unknown[]) => all.filter(Boolean).join(':');
  const seconds = toSeconds(walltime ?? '0');
  const list =
    flavor === 'openpbs'
      ? [
          parts(
            `select=${nodes}`,
            `ncpus=${cpus}`,
            tasks > 1 && `mpiprocs=${tasks}`,
            memory && `mem=${memory}mb`,
            gpus && `ngpus=${gpus}`,
            node && `host=${node}`,
          ),
          (nodes > 1 || settings.exclusive) &&
            `place=${parts(nodes > 1 && 'scatter', settings.exclusive && 'excl')}`,
        ]
      : [
          parts(`nodes=${node ?? nodes}`, `ppn=${cpus}`, gpus && `gpus=${gpus}`, settings.constraint),
          memory && `mem=${memory * nodes}mb`,
        ];
  return [...list, seconds && `walltime=${formatClock(seconds)}`].filter((item) => typeof item === 'string');
}

/** OpenPBS cannot wait for one subjob, so the whole array stands for it, and its failure proves nothing. */
function dependencies({ afterok, afterany }: JobRequest, flavor: Flavor): string {
  const byType = new Map<string, Set<string>>();
  const add = (type: string, { id, array }: Parent) => {
    const name = flavor === 'torque' && array ? `${type}array` : type;
    byType.set(name, (byType.get(name) ?? new Set<string>()).add(id));
  };
  for (const parent of afterok) add(parent.index === undefined ? 'afterok' : 'afterany', parent);
  for (const parent of afterany) add('afterany', parent);
  return [...byType].map(([type, ids]) => [type, ...ids].join(':')).join(',');
}

/** Torque adds `-INDEX` to the name itself. */
export function outputPattern({ output, array }: JobRequest, flavor: Flavor): string {
  return array ? `${output}/${flavor === 'openpbs' ? 'task-^array_index^' : 'task'}` : output;
}

/** PBS Pro before 14 and Torque's manual want a name to start with a letter; current releases take ours. */
export function identityOptions(request: JobRequest, flavor: Flavor): string[][] {
  const { name, array, delaySeconds } = request;
  const options = [
    ['-N', name],
    ['-o', outputPattern(request, flavor)],
    ['-j', 'oe'],
    ['-S', '/bin/bash'],
    ['-V'],
  ];
  if (array) {
    options.push([
      flavor === 'openpbs' ? '-J' : '-t',
      `0-${array.count - 1}${array.throttle ? `%${array.throttle}` : ''}`,
    ]);
  }
  const depend = dependencies(request, flavor);
  if (depend) options.push(['-W', `depend=${depend}`]);
  if (delaySeconds) options.push(['-a', startTime(delaySeconds)]);
  return options;
}

export function resourceOptions(request: JobRequest, flavor: Flavor): string[][] {
  const { partition, account, mail_type, user, exclusive, scheduler_args } = request.settings;
  const options = resources(request, flavor).map((resource) => ['-l', resource]);
  if (partition && partition !== 'auto') options.push(['-q', partition]);
  if (account) options.push(['-A', account]);
  if (exclusive && flavor === 'torque') options.push(['-n']);
  if (mail_type) options.push(['-m', mailLetters(mail_type)], ...(user ? [['-M', user]] : []));
  return [...options, ...groupOptions(scheduler_args)];
}

/** `CCYYMMDDhhmm.SS` in local time, as both PBS and Grid Engine take it. */
export function startTime(delaySeconds: number): string {
  const start = new Date(Date.now() + delaySeconds * 1000 - new Date().getTimezoneOffset() * 60_000);
  return start.toISOString().slice(0, 19).replace(/\D/g, '').replace(/\d\d$/, '.$&');
}

/** In `#PBS` lines quotes group, and a backslash escapes only outside them. */
export function quoteDirective(word: string): string {
  return /^[\w@%+=:,./^[\]-]+$/.test(word) ? word : `"${word.replaceAll('"', '"\\""')}"`;
}
