// One call of sbatch or qsub, with its entries in the ledger, and what its answer teaches.
import { byId, idsOf } from '../../common/collections.js';
import { SchedulerError } from '../../common/errors.js';
import { pause } from '../../common/time.js';
import { plural } from '../../common/words.js';
import { isFollowUp, type Job, type JobIntent } from '../../record/formats/ledger-entries.js';
import type { Run } from '../../record/formats/run.js';
import type { Answer, Scheduler } from '../../schedulers/types.js';
import type { Progress } from '../decide/actions.js';
import { backOff, submissionError } from '../scheduler-errors.js';
import type { Session } from '../session.js';
import type { PreparedJob } from './job-files.js';
import type { LedgerLock } from './ledger-lock.js';

const LATE_JOB_MS = 1000;

/** A refusal that will not pass is thrown, unless it is of a follow-up job. */
export async function queueJob(
  { intent, request, scheduler }: PreparedJob,
  progress: Progress,
  lock: LedgerLock,
  session: Session,
): Promise<Progress> {
  const { number, name, tasks } = intent;
  session.signal.throwIfAborted();
  lock.write({ type: 'intent', job: intent });
  if (intent.scheduler !== 'local') await lock.flush();
  let answer = await scheduler.submit(request);
  if (answer.outcome === 'refused') answer = await lookFor(intent, scheduler, answer.words, lock.run);

  if (answer.outcome === 'queued') {
    const job = { ...intent, receipt: answer.receipt };
    lock.write({ type: 'queued', number, receipt: answer.receipt });
    announce(job, session);
    if (answer.remarks) session.notice(answer.remarks);
    return { ...progress, jobs: [...progress.jobs, job], retries: 0, room: progress.room - tasks.length };
  }

  const { outcome, words } = answer;
  if (outcome !== 'unknown') lock.write({ type: 'not_queued', number });
  if (outcome === 'unknown' || outcome === 'passing') {
    const headline =
      outcome === 'unknown' ? `It is not known whether ${name} was queued` : `${name} was not queued`;
    await backOff({ headline, words }, progress.retries, lock.run, session);
    return { ...progress, retries: progress.retries + 1 };
  }
  if (isFollowUp(intent)) return { ...progress, followUpRefusal: { isQuota: outcome === 'quota', words } };
  const half = Math.floor(tasks.length / 2);
  if (outcome === 'quota') return { ...progress, room: half, quotaWords: words };
  if (outcome === 'refused' || !intent.array) {
    throw submissionError(
      { headline: `${scheduler.label} refused ${describe(intent, lock.run)}`, words },
      lock.run,
    );
  }
  session.notice(`Trying smaller arrays, because ${scheduler.label} said: ${words}`);
  return { ...progress, largestArray: half };
}

export function announce(job: Job, session: Session): void {
  const { name, script, scheduler, receipt } = job;
  if (!receipt) return;
  // Not among the scraped lines: a script that chained on it would start whether or not the run succeeded.
  if (isFollowUp(job)) session.notice(`Follow-up job ${receipt.id} will see to the rest.`);
  else session.emit({ type: 'job_submitted', name, id: receipt.id, script, scheduler });
}

/** An error that we take for a refusal may have come after the job was accepted. */
async function lookFor(intent: JobIntent, scheduler: Scheduler, words: string, run: Run): Promise<Answer> {
  await pause(LATE_JOB_MS);
  try {
    const reports = await scheduler.query([{ ...intent, cwd: run.manifest.cwd }]);
    const receipt = reports.get(intent.number)?.receipt;
    const remarks = `${intent.name} is queued, although ${scheduler.label} said: ${words}`;
    return receipt ? { outcome: 'queued', receipt, remarks } : { outcome: 'refused', words };
  } catch (error) {
    if (error instanceof SchedulerError) return { outcome: 'unknown', words };
    throw error;
  }
}

function describe({ name, tasks, stage, pool }: JobIntent, { plan, manifest }: Run): string {
  const lines = [tasks[0], tasks.at(-1)]
    .flatMap((task) =>
      task ? idsOf((plan.batches[task.batch - 1] ?? byId(plan.stages, stage)).commands) : [],
    )
    .map((id) => byId(plan.commands, id).line);
  const directives = Object.values(byId(plan.stages, stage).origins).flatMap((place) =>
    place.source === manifest.infile && place.text
      ? `\n  ${place.source}:${place.line}: ${place.text.trim()}`
      : [],
  );
  const range = lines[0] === lines.at(-1) ? lines[0] : `${lines[0]}-${lines.at(-1)}`;
  return `${name} (${manifest.infile}:${range}, ${plural(tasks.length, pool ? 'worker' : 'batch')})${directives.length > 0 ? `, set by${[...new Set(directives)].join('')}\nIt said` : ''}`;
}
