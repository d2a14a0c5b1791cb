import { groupOptions } from '../validation.js';
import type { Problem } from '../../common/errors.js';
import { checkpointFor } from '../../settings/kinds.js';
import type { Layer } from '../../settings/layers.js';
import type { Key, Settings } from '../../settings/table.js';
import type { JobRequest, Parent } from '../types.js';

/** One sbatch option with its values. */
export type Option = string[];

const SAME_MEANING: Partial<Record<Key, string>> = {
  cpus_per_task: 'cpus-per-task',
  mem: 'mem',
  mem_per_cpu: 'mem-per-cpu',
  walltime: 'time',
  partition: 'partition',
  account: 'account',
  qos: 'qos',
  gres: 'gres',
  gpus: 'gpus',
  constraint: 'constraint',
  nodes_count: 'nodes',
  ntasks: 'ntasks',
  ntasks_per_node: 'ntasks-per-node',
  reservation: 'reservation',
  clusters: 'clusters',
  mail_type: 'mail-type',
};

/** What a job asks of the cluster. */
export function resourceOptions(settings: Settings, node?: string): Option[] {
  const options = Object.entries(SAME_MEANING).flatMap(([key, name]) => {
    const value = settings[key as Key] as string | number | undefined;
    return value === undefined || (key === 'partition' && value === 'auto') ? [] : `--${name}=${value}`;
  });
  if (settings.mail_type && settings.user) options.push(`--mail-user=${settings.user}`);
  if (settings.exclusive) options.push('--exclusive');
  if (settings.exclude.length > 0) options.push(`--exclude=${settings.exclude.join(',')}`);
  if (node) options.push(`--nodelist=${node}`);
  // Otherwise Slurm may spread the GPUs over nodes that the batch never uses.
  if (settings.gpus && !settings.nodes_count && !settings.ntasks) options.push('--nodes=1');
  return [...options.map((option) => [option]), ...groupOptions(settings.scheduler_args)];
}

export function outputPattern({ output, array }: JobRequest): string {
  return output.replaceAll('%', '%%') + (array ? '/%a.log' : '');
}

/** What ties a job to its run. */
export function identityOptions(request: JobRequest): Option[] {
  const { name, array, afterok, afterany, settings, delaySeconds } = request;
  const options = [`--job-name=${name}`, `--output=${outputPattern(request)}`, '--open-mode=append'];
  if (array) options.push(`--array=0-${array.count - 1}${array.throttle ? `%${array.throttle}` : ''}`);
  const dependency = Object.entries({ afterok, afterany })
    .filter(([, parents]) => parents.length > 0)
    .map(([type, parents]) => [type, ...parents.map(parentId)].join(':'));
  if (dependency.length > 0) {
    options.push(
      `--dependency=${dependency.join(',')}`,
      `--kill-on-invalid-dep=${settings.kill_on_invalid_dep ? 'yes' : 'no'}`,
    );
  }
  if (request.outlivesNodes) options.push('--no-kill');
  if (delaySeconds) options.push(`--begin=now+${delaySeconds}`);
  return options.map((option) => [option]);
}

export function parentId({ id, index }: Parent): string {
  return index === undefined ? id : `${id}_${index}`;
}

/** `#SBATCH` has a grammar of its own: a backslash escapes even in quotes, and `#` starts a comment mid-word. */
export function quoteDirective(text: string): string {
  return /^[\w@%+=:,./[\]-]+$/.test(text) ? text : `"${text.replace(/["\\]/g, '\\$&')}"`;
}

export function toDirective(option: Option): string {
  const quoteValue = (word: string) =>
    word.replace(
      /^(--[\w-]+=)?(.*)$/s,
      (_, name: string | undefined, value: string) => (name ?? '') + quoteDirective(value),
    );
  return option.map(quoteValue).join(' ');
}

/** The command line beats `SBATCH_*` variables, which beat the script, so the options go on both. */
export function sbatchArguments(request: JobRequest): string[] {
  const { settings, given, node, cwd, script } = request;
  // A template of the user's may have its own number of CPUs, which our default must not override.
  const isOurDefault = ([option]: Option) =>
    option?.startsWith('--cpus-per-task=') && !given.cpus_per_task && !given.procs;
  const resources = resourceOptions(settings, node).filter(
    (option) => !(settings.template_file && isOurDefault(option)),
  );
  const output = `--error=${outputPattern(request)}`;
  return [
    '--parsable',
    '--ignore-pbs',
    ...[...resources, ...identityOptions(request)].flat(),
    output,
    `--chdir=${cwd}`,
    script,
  ];
}

/** Slurm's own warning before the time limit does not do what its user hopes. */
export function signalWarnings({ given, origins }: Layer): Problem[] {
  return groupOptions(given.scheduler_args ?? []).flatMap((option) => {
    const [, value] = /^--signal[= ](.*)/.exec(option.join(' ')) ?? [];
    if (value === undefined) return [];
    const message = /^R?B/i.test(value)
      ? `--signal=${value} reaches only slurmrunner's worker, and no command`
      : `--signal=${value} reaches only programs under srun, and one that then exits 0 counts as finished`;
    return {
      place: origins.scheduler_args,
      message,
      mend: `Set checkpoint=${checkpointFor(value)} in its place.`,
    };
  });
}
