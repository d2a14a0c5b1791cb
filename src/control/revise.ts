// Gives a run a new revision of its plan, in which only the successes that still hold count.
import { idsOf, unique } from '../common/collections.js';
import { InputError } from '../common/errors.js';
import { isDone, isUnfinished } from '../common/events.js';
import { onlyRemakes } from '../common/reasons.js';
import { plural } from '../common/words.js';
import { replaceFile } from '../record/files.js';
import type { BatchEntry, BatchHeader } from '../record/formats/batch-journal.js';
import { JournalWriter } from '../record/formats/journal.js';
import type { Invalidation } from '../record/formats/ledger.js';
import { commitRevision, draftRevision, type Run, type RunSource } from '../record/formats/run.js';
import { RunPaths } from '../record/paths.js';
import { invalidation } from '../record/rules/invalidations.js';
import type { TaskState } from '../record/rules/states.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import { acceptedBasis } from './compare/accept.js';
import { type Changes, findChanges, type UpdateOptions } from './compare/changes.js';
import { Comparison, targetOf } from './compare/comparison.js';
import { historyOfFiles } from './compare/file-history.js';
import { keptOutOfDate } from './compare/remarks.js';
import { findSkips, skipsExisting } from './compare/skips.js';
import { isQueued, type Snapshot, statusesOf } from './observe/snapshot.js';
import { observeWhenCertain } from './observe/when-certain.js';
import { confirm, reportDiagnostics } from './prepare/diagnostics.js';
import type { Session } from './session.js';
import { cancelTasks } from './submit/cancel-jobs.js';
import { LedgerLock } from './submit/ledger-lock.js';

/** Before more than this is redone, a person at the terminal is asked. */
const LONG_WORK_SECONDS = 3600;

export interface Revision {
  source: RunSource;
  /** Each stage's settings, as they will be. */
  layers: Layer[];
  invocation: Layer;
  update?: UpdateOptions;
}

export async function revise(
  opened: Run,
  { source, layers, invocation, update }: Revision,
  session: Session,
): Promise<{ run: Run; changes: Changes }> {
  return LedgerLock.hold(opened, session, false, async (lock) => {
    const snapshot = await observeWhenCertain(lock.run, session, [], Infinity);
    lock.write(...snapshot.resolutions);
    const queued = snapshot.tasks.filter(isQueued);
    requireIdle(snapshot, queued);
    const target = targetOf(source.plan, layers, source.cwd);
    const comparison = new Comparison(snapshot, target, historyOfFiles(snapshot));
    const changes = findChanges(comparison, update);
    const { submit } = resolveSettings(invocation.given);
    if (update) {
      if (submit) for (const line of changes.summary) session.notice(line);
      const question = `Run ${plural(changes.redone, 'command')} again?`;
      if (changes.workSeconds > LONG_WORK_SECONDS) await confirm(question, invocation, session, TO_KEEP);
    } else {
      const warnings = keptOutOfDate(comparison, changes, source.infile);
      reportDiagnostics({ errors: [], warnings }, source.infile, invocation, session);
      if (warnings.length > 0) await confirm('Keep what succeeded?', invocation, session);
    }
    if (submit) await cancelTasks([...queued, ...snapshot.followUps.filter(isQueued)], snapshot, session);

    const { paths, manifest } = lock.run;
    const run = draftRevision(new RunPaths(paths.dir, paths.revision + 1), manifest.created, source);
    await carryAttempts(run, comparison, changes);
    replaceFile(run.paths.editInvalidations, JSON.stringify(await invalidationsOf(comparison, changes)));
    commitRevision(run);
    const total = source.plan.commands.length;
    session.notice(
      `${total - changes.reasons.size} of the ${total} commands in ${source.infile} keep their success.`,
    );
    return { run, changes };
  });
}

const TO_KEEP = 'To keep the results as they are, add --accept. To go on without this question, add --yes.';

function requireIdle(snapshot: Snapshot, queued: TaskState[]): void {
  const busy = queued.find(
    (task) =>
      task.phase === 'running' ||
      (task.job.pool ? snapshot.statuses : statusesOf(snapshot, task)).some(isUnfinished),
  );
  if (!busy) return;
  throw new InputError({
    message: `job ${busy.id} of this run is still queued or running, so its infile cannot change yet`,
    mend: 'Use slurmrunner wait, or slurmrunner cancel, first. What has succeeded is kept either way.',
  });
}

/** Carried attempts have the epoch 0. */
async function invalidationsOf(comparison: Comparison, { reasons }: Changes): Promise<Invalidation[]> {
  const { snapshot, target } = comparison;
  const hadResult = (id: number) => {
    const former = comparison.formerOf(id);
    return former && (former.attempts.length > 0 || !snapshot.epochs.mayBeSkipped(former.command.id));
  };
  const skips =
    skipsExisting(target) &&
    (await findSkips(target, snapshot.run.paths, (id) => reasons.has(id), [snapshot]));
  const ids = unique([...[...reasons.keys()].filter(hadResult), ...(skips ? skips.stale : [])]);
  const isRemake = (id: number) => onlyRemakes(reasons.get(id));
  return [
    ...invalidation(
      ids.filter((id) => !isRemake(id)),
      1,
      'edit',
    ),
    ...invalidation(ids.filter(isRemake), 1, 'missing'),
  ];
}

async function carryAttempts(
  { paths, plan }: Run,
  comparison: Comparison,
  { accepted }: Changes,
): Promise<void> {
  const header: BatchHeader = { job: 0, node: '' };
  for (const batch of plan.batches) {
    const entries: BatchEntry[] = [];
    for (const command of idsOf(batch.commands)) {
      const status = accepted.has(command)
        ? comparison.formerOf(command)
        : comparison.matching.same.get(command);
      if (!status) continue;
      const basis = accepted.has(command)
        ? await acceptedBasis(comparison, command, paths)
        : comparison.basisToCarry(status);
      for (const attempt of status.attempts) {
        const { start, end, id, node } = attempt;
        entries.push({ ...start, command, origin: { id, node }, lot: undefined, fromJob: undefined });
        const isResult = isDone(status) && attempt === status.attempts.at(-1);
        if (end) entries.push({ ...end, command, basis: isResult ? basis : end.basis });
      }
    }
    const journal =
      entries.length > 0 ? JournalWriter.take<BatchEntry>(paths.journal(batch.id), 1, header) : undefined;
    for (const entry of entries) journal?.write(entry);
    journal?.close();
  }
}
