// What the user can do about a run that is not going on by itself.

import { unique } from '../common/collections.js';
import { canReadInfileAgain } from '../common/text-file.js';
import { nameOfRow } from '../common/values.js';
import { plural, someOf } from '../common/words.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import { formatBlockedByStops, formatSetAside, formatStopped, stoppedIds } from './stops.js';
import { clip, printable, resumeSuggestion, suggestion, updateSuggestion } from './style.js';

const LACKS = [
  { reason: 'out_of_memory', amount: 'megabytes', need: 'mem', placeholder: 'SIZE', noun: 'memory' },
  { reason: 'walltime', amount: 'seconds', need: 'walltime', placeholder: 'TIME', noun: 'time' },
] as const;

export function formatNextSteps(snapshot: Snapshot, afterWaiting = false): string {
  const { run, state, counts, statuses, silence, ledger, automatic, followUps, halted } = snapshot;
  const { dir } = run.paths;
  const lines: string[] = [];
  const hasNoJobs = snapshot.tasks.every(({ phase }) => phase === 'ended');
  const unassigned = statuses.filter(
    ({ needsJob, state, pooled }) => needsJob ?? (hasNoJobs && state === 'pending' && pooled?.waitsIn),
  ).length;
  if (silence) {
    lines.push(
      `The scheduler did not answer, so the state of unfinished jobs is unknown:\n  ${clip(silence, 300)}`,
    );
  }
  if (halted === 'aborted') lines.push('A failure under failure_action=abort_group stopped the run.');
  const why = statuses.find((each) => each.state === 'cancelled' && each.pooled && each.detail)?.detail;
  if (why) lines.push(`What is left was cancelled, because ${why}.`);
  if (ledger.lastError && (unassigned > 0 || !automatic)) {
    lines.push(
      `Automatic submission has stopped:\n${printable(ledger.lastError).split('\n').slice(0, 5).join('\n').replace(/^/gm, '  ')}`,
    );
  }

  const followUp = followUps.findLast(({ phase, stranded }) => phase !== 'ended' && !stranded);
  if (state === 'planned') lines.push(`Nothing has been submitted. To run it: ${resumeSuggestion(run)}`);
  else if (unassigned > 0 && !automatic) lines.push(`${plural(unassigned, 'command')} never got a job.`);
  else if (unassigned > 0 && followUp) {
    lines.push(`Follow-up job ${followUp.id} will submit ${plural(unassigned, 'more command')}.`);
  } else if (unassigned > 0 && afterWaiting && snapshot.pools.length === 0) {
    lines.push(
      `The queue had no room for ${plural(unassigned, 'more command')}, and nothing will submit them now. Give a longer --timeout, or try again when more of your quota is free.`,
    );
  } else if (unassigned > 0 && !ledger.busy) {
    lines.push(
      `No follow-up job is queued to submit ${plural(unassigned, 'more command')}. To do that from here: ${suggestion('wait', dir)}`,
    );
  }

  if (snapshot.mustGrow && automatic && hasNoJobs && !followUp && !ledger.busy && unassigned === 0) {
    lines.push(
      `No follow-up job is queued to go on with this run. To do that from here: ${suggestion('wait', dir)}`,
    );
  }
  if (state === 'succeeded' && counts.left_out) {
    lines.push(`To run the rest: ${updateSuggestion(run)}`);
  }
  const stopped = stoppedIds(snapshot);
  // Trying again would change nothing.
  const isOnlyStops =
    stopped.length === statuses.length ||
    (snapshot.stops.blocked.size > 0 && !counts.failed && !counts.cancelled);
  if ((state === 'failed' || state === 'cancelled') && !isOnlyStops) {
    const more = LACKS.flatMap((lack) => howToGiveMore(snapshot, lack) ?? []);
    const tried = statuses.find(({ state, attempts }) => state === 'failed' && attempts.length > 0);
    if (tried) {
      lines.push(`For a script that runs one by hand: ${suggestion('show', dir)} --id ${tried.command.id}`);
    }
    lines.push(
      ...more.flatMap(({ edit }) => edit ?? []),
      `To rerun what did not succeed: ${run.manifest.isUpdated ? updateSuggestion(run) : resumeSuggestion(run)}${more.map(({ flag = '' }) => flag).join('')}`,
    );
  }
  return [formatBlockedByStops(snapshot), ...lines, formatSetAside(snapshot), formatStopped(run, stopped)]
    .filter(Boolean)
    .join('\n');
}

/** If a command has run out of this: the cell to edit, or else the flag to add. */
function howToGiveMore(
  { run: { manifest }, statuses, sizes, settings, ledger }: Snapshot,
  { reason, amount, need, placeholder, noun }: (typeof LACKS)[number],
): { edit?: string; flag?: string } | undefined {
  const lacking = statuses.filter(
    (each) => each.reason === reason && !each.attempts.at(-1)?.end?.hasFixedHeap,
  );
  const { command } = lacking[0] ?? {};
  if (!command) return undefined;
  const key = `command_${need}` as const;
  const cell = manifest.sweeps?.needCells?.[command.line]?.[need];
  if (cell && command.options?.[key] && !(key in ledger.overrides.given) && canReadInfileAgain(manifest)) {
    const rows = lacking
      .filter((each) => each.command.line === command.line)
      .map((each) => nameOfRow(each.command.values ?? {}));
    const place = `the column ${cell.column} of ${cell.file}, for ${someOf(unique(rows), 3)}`;
    return { edit: clip(`First give more ${noun} in ${place}.`, Infinity) };
  }
  if (sizes.requestOf(command)[amount]) return { flag: ` --${key} ${placeholder}` };
  // A local run has no job whose size could be set.
  return settings.scheduler === 'local' ? undefined : { flag: ` --${need} ${placeholder}` };
}
