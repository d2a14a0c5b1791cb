import type { FailureReason } from '../../common/events.js';
import { exhaustedMemory, fixedHeapOption } from '../../common/memory-errors.js';
import type { Cause } from '../../common/reasons.js';
import { plural } from '../../common/words.js';
import type { Run } from '../../record/formats/run.js';
import type { CommandStatus } from '../../record/rules/states.js';

const REASONS: Record<FailureReason, string> = {
  exit: 'failed',
  signal: 'killed',
  timeout: 'timed out',
  out_of_memory: 'out of memory',
  walltime: "hit its job's time limit",
  cpu_limit: 'its job was killed for using more CPUs or CPU time than it asked for',
  node_failure: 'its node failed',
  setup: 'setup failed',
  missing_input: 'missing input',
  missing_output: 'missing output',
  half_file: 'it only found a half-written file',
  background: 'its work in the background was killed',
  race: 'it read a file too early',
  unreadable_list: 'its list cannot be read',
  lost: 'lost: its worker ended without recording a result',
};

export function describeFailure({ reason = 'exit', detail, attempts, log, ignored }: CommandStatus): string {
  const end = log ? undefined : attempts.at(-1)?.end;
  const byScheduler =
    reason === 'out_of_memory' ||
    reason === 'cpu_limit' ||
    (reason === 'walltime' && !end?.checkpointed && end?.reason !== 'walltime') ||
    (reason === 'node_failure' && !log);
  const words =
    reason === 'exit' ? `exit ${end?.exitCode}` : byScheduler ? REASONS[reason] : (detail ?? REASONS[reason]);
  const notes = [
    reason === 'out_of_memory' && /^(stopped at|last seen)/.test(detail ?? '') && detail,
    reason === 'out_of_memory' && end?.exitCode === 0 && 'it exited 0, but a process of its job was killed',
    attempts.length > 1 && `${attempts.length} attempts`,
    ignored && 'ignored',
  ];
  return words + notes.flatMap((note) => (note ? ` (${note})` : [])).join('');
}

/** Where some files of the command's last success have been set aside. */
export function oldResultOf({ paths }: Run, { state, attempts }: CommandStatus): string[] {
  const places = state === 'succeeded' ? undefined : attempts.at(-1)?.start.aside;
  return places?.map((place) => paths.absolute(place)) ?? [];
}

const OBSTACLES: Partial<Record<Cause, (file?: string) => string>> = {
  partial_output: (file) => `it met ${file}, which a cut-short attempt may have left. If that`,
  old_output: (file) => `it met its old output ${file}, which is not ours to move. If that`,
  taken_as_done: () => 'it was taken as done before, so its old outputs are still in place. If one',
};

/** Many programs refuse an output that exists, and we may not move every one. */
export function describeObstacle({ attempts }: CommandStatus): string | undefined {
  const doubt = attempts.at(-1)?.end?.basis?.doubt;
  const start = doubt && OBSTACLES[doubt.cause]?.(doubt.subject);
  return start && `${start} is in the way, remove it`;
}

const TOO_MANY_RANKS = /not enough slots available|Unable to create step .* More processors requested/;

/** For a command whose `srun` or `mpirun` wanted more ranks than it had. */
export function describeLackOfRanks({ attempts }: CommandStatus): string | undefined {
  const { start, end } = attempts.at(-1) ?? {};
  if (!TOO_MANY_RANKS.test(end?.message ?? '')) return undefined;
  const ranks = start?.share?.ranks;
  return ranks
    ? `it asked for more than the ${plural(ranks, 'rank')} that ntasks gives it`
    : 'to give a command N ranks, write #TASK ntasks=N above it: cpus are for threads';
}

/** For a lack of memory that a larger job would not mend. */
export function describeOtherMemory({ attempts, command }: CommandStatus): string | undefined {
  const { message } = attempts.at(-1)?.end ?? {};
  if (exhaustedMemory(message) === 'gpu') {
    return "the GPU's memory ran out, and mem does not change that: use smaller batches, a larger GPU, or fewer commands on each GPU";
  }
  const option = fixedHeapOption(message, command.text);
  return (
    option &&
    `${option} holds Java to that size, whatever its job has. Raise it, or write -Xmx$((SLURMRUNNER_MEM_MB * 8 / 10))m so that it grows with mem`
  );
}
