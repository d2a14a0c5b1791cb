// What is done once when a run has ended, by whoever sees that first: `wait`, `cancel`, a local run or a follow-up job.

import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import { largest } from '../common/collections.js';
import { messageOf, tolerantly } from '../common/errors.js';
import { formatSummary } from '../output/status.js';
import { append, createExclusively, removeFile, replaceFile, writing } from '../record/files.js';
import { writeProcessTable } from '../record/process-table.js';
import { readTail } from '../record/shared-files.js';
import { isAttended } from '../settings/schedulers.js';
import { logTailOf } from './inspect.js';
import type { Snapshot } from './observe/snapshot.js';
import type { Session } from './session.js';
import { cancelTasks } from './submit/cancel-jobs.js';
import { JobFiles } from './submit/job-files.js';

/** A follow-up job has five minutes for everything. */
const HOOK_SECONDS = 120;

export async function finishRun(snapshot: Snapshot, session: Session): Promise<void> {
  const { state, counts, settings, statuses, tasks, followUps, run } = snapshot;
  if (state === 'planned') return;
  if (settings.process_table) writeProcessTable(settings.process_table, statuses);
  const event = { type: 'run_ended', state, counts } as const;
  // One who may only read the run leaves it to the next.
  const end = tolerantly(() => claimEnd(snapshot));
  if (end) {
    session.usePlugins(settings);
    session.emit(event);
    const problems = [await runHook(snapshot, end), await sendMail(snapshot, end, session)].filter(
      (each) => each !== undefined,
    );
    const note = `${run.paths.warnings}/end`;
    if (problems.length > 0) replaceFile(note, problems.join('; '));
    else removeFile(note);
    for (const message of problems) session.warn({ message });
  } else session.relay(event);
  const needless = [
    ...tasks.filter(({ stranded }) => stranded),
    ...followUps.filter(({ phase }) => phase === 'pending'),
  ];
  await cancelTasks(needless, snapshot, session, 'pending');
}

/** Gives the start of the names of this end's files, unless another has seen it first. */
function claimEnd({ run, tasks, state }: Snapshot): string | undefined {
  const lastJob = largest(tasks, ({ job }) => job.number);
  const end = run.paths.end(lastJob, state === 'succeeded');
  const fd = lastJob > 0 ? createExclusively(`${end}.json`) : undefined;
  if (fd === undefined) return undefined;
  append(fd, end, `${JSON.stringify({ state, time: Date.now() })}\n`);
  closeSync(fd);
  return end;
}

/** Gives what went wrong, if anything. Ctrl-C has ended the run already, and does not end this too. */
async function runHook(snapshot: Snapshot, end: string): Promise<string | undefined> {
  const { run, settings, state } = snapshot;
  if (!settings.on_end) return undefined;
  const log = `${end}.log`;
  const output = writing(log, () => openSync(log, 'a'));
  const hook = spawn('bash', ['-c', settings.on_end], {
    cwd: run.manifest.cwd,
    env: { ...process.env, ...settings.env, SLURMRUNNER_STATE: state, SLURMRUNNER_RUN: run.paths.dir },
    stdio: ['pipe', output, output],
    detached: true,
  });
  closeSync(output);
  hook.stdin?.on('error', () => undefined).end(formatSummary(snapshot, logTailOf(run, 5)));
  const timer = setTimeout(
    () => hook.pid && tolerantly(() => process.kill(-(hook.pid ?? NaN), 'SIGKILL')),
    HOOK_SECONDS * 1000,
  );
  const failure = await once(hook, 'exit').then(
    ([status]) =>
      status !== 0 &&
      (status === null ? `it was killed, or took more than ${HOOK_SECONDS} s` : `exit ${String(status)}`),
    messageOf,
  );
  clearTimeout(timer);
  const said = readTail(log, 200)?.trim().split('\n').at(-1);
  return failure ? `on_end failed (${failure})${said ? `: ${said}` : ''}. Its log is ${log}` : undefined;
}

/** A scheduler mails only about jobs, so one is sent that does nothing but end as the run did. */
async function sendMail(snapshot: Snapshot, end: string, session: Session): Promise<string | undefined> {
  const { notify, scheduler: name } = snapshot.settings;
  if (!notify || isAttended({ scheduler: name })) return undefined;
  try {
    const files = await JobFiles.open(snapshot, session, false, false);
    const { scheduler, request } = await files.writeMailJob(notify, `${end}.sh`);
    const answer = await scheduler.submit(request);
    return answer.outcome === 'queued'
      ? undefined
      : `the mail to ${notify} could not be sent: ${answer.words}`;
  } catch (error) {
    return `the mail to ${notify} could not be sent: ${messageOf(error)}`;
  }
}
