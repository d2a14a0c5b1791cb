import { eventually } from '../../common/time.js';
import { withOptions, withValues } from '../../common/values.js';
import type { Command } from '../../plan/types.js';
import {
  type BatchEntry,
  type EndEntry,
  isSuccess,
  needsMoreMemory,
} from '../../record/formats/batch-journal.js';
import { CommandLog } from '../../record/formats/command-log.js';
import { readOldOutputs } from '../../record/formats/old-outputs.js';
import { PartialWorkNote } from '../../record/formats/partial-work.js';
import { SpoolWriter } from '../../record/formats/spool.js';
import { nameOfWork } from '../../results/trace.js';
import { printsOutput } from '../../settings/schedulers.js';
import { EarlierWork } from './earlier-work.js';
import type { Recorder } from './recorder.js';
import { runAttempt, type SlotContext } from './run-attempt.js';
import { SetAside } from './set-aside.js';
import { outgrewJob } from './shares.js';
import type { Worker } from './worker.js';

/** Another attempt in place would end in the same way. */
const IN_VAIN: EndEntry['reason'][] = ['missing_input', 'half_file', 'background'];

export type Runner = (context: SlotContext & { recorder: Recorder }, commands: Command[]) => Promise<void>;

export const runInSlot: Runner = async ({ recorder, ...context }, commands) => {
  for (const command of commands) {
    await runCommand(command, recorder.attemptCount(command), context, (entry) =>
      recorder.record(entry, command, context.spec),
    );
  }
};

/** Runs a command, and again in place as often as its `retries` allow, or with more memory. */
export async function runCommand(
  command: Command,
  earlierAttempts: number,
  context: SlotContext,
  record: (entry: BatchEntry) => void,
): Promise<void> {
  const { spec, worker, allotment } = context;
  const { paths, node, stop, shares } = worker;
  const own = withOptions(spec.settings, command);
  // What `resume` was given beats a `#TASK` line, and the trace must have the ranks that really ran.
  const settings = allotment?.share.ranks ? { ...own, command_ntasks: allotment.share.ranks } : own;
  const [id, text] = [command.id, withValues(command)];
  const declineIfForbidden = () => {
    if (!worker.notices.refresh().isForbidden(id)) return false;
    record({ type: 'not_started', command: id, why: 'stopped' });
    return true;
  };
  if (declineIfForbidden()) return;
  const kept = worker.cutoff.keptAttempt(command, spec, context.environment);
  if (kept) {
    kept.forEach(record);
    return;
  }

  const workName = nameOfWork(spec.cwd, { ...command, directory: settings.cwd });
  const note = new PartialWorkNote(paths.outdir, workName);
  const old = (spec.isOfUpdate ?? settings.observe) ? readOldOutputs(paths, workName) : undefined;
  for (let [count, retries] = [1, 0]; !stop.aborted && !worker.isOutOfTime; count++) {
    const share = allotment?.share;
    const log = new CommandLog(
      (attempt) => paths.commandLog(settings, id, attempt),
      earlierAttempts + count,
      { id, text, node },
      settings.keep_logs !== 'all',
    );
    const earlierWork = new EarlierWork(note, old);
    const setAside = old && new SetAside(old, paths, spec.cwd);
    const codeCopy = worker.latestCodeCopy(settings);
    record({
      type: 'start',
      command: id,
      time: Date.now(),
      log: paths.relative(log.path),
      offset: log.offset,
      share,
      codeCopy: codeCopy?.copy,
      aside: setAside?.places,
    });
    const mayBeRetried = () =>
      retries < settings.retries || Boolean(share && shares?.moreMemoryHere(command, spec, share));
    const spool = printsOutput(settings) ? new SpoolWriter(paths, id, mayBeRetried()) : undefined;
    const attempt = { command, settings, log, spool, earlierWork, old, setAside, codeCopy };
    const { status, attemptResult } = await runAttempt(attempt, context);
    const wholeLog = log.finish(status, attemptResult.detail);

    const end: EndEntry = { type: 'end', command: id, time: Date.now(), ...attemptResult };
    const moreMemory =
      share && needsMoreMemory(end) ? shares?.moreMemoryHere(command, spec, share) : undefined;
    shares?.learn(end, command, spec);
    if (end.isStopped) end.detail = 'stopped with cancel';
    else if (worker.notices.isWithdrawn(id)) end.detail ??= 'an edit has replaced it';
    else if (moreMemory) end.retrying = true;
    else if (share && outgrewJob(end, command, spec, share)) end.outgrewJob = true;
    else if (end.outcome === 'failed' && retries++ < settings.retries && !IN_VAIN.includes(end.reason)) {
      end.retrying = true;
    } else if (end.outcome === 'failed' && settings.failure_action === 'ignore') end.ignored = true;
    else if (isSuccess(end) && settings.keep_logs === 'failed') end.logDropped = true;
    else if (isSuccess(end) && wholeLog) {
      const packed = worker.packFor(spec).add(wholeLog);
      end.packed = { ...packed, log: paths.relative(packed.log) };
    }
    const isKept = !end.logDropped && !end.packed;
    // The log goes first: if the disk is full, output was lost, and no success must be recorded.
    if (isKept) log.keep();
    spool?.close(!end.retrying);
    if (end.outcome === 'succeeded') worker.cutoff.markSuccess(command, spec, end);
    record(end);
    if (end.outcome === 'succeeded') earlierWork.forget();
    if (!isKept) log.discard();
    if (!end.retrying) return;
    if (allotment && moreMemory) await shares?.free.enlarge(allotment, moreMemory);
    else await waitToRetry(id, settings.retry_delay, worker);
    if (declineIfForbidden()) return;
  }
}

/** The wait ends early if the command is called off, or its job is ending. */
async function waitToRetry(id: number, seconds: number, worker: Worker): Promise<void> {
  if (seconds === 0) return;
  const { notices, stop } = worker;
  const isOver = () => worker.isOutOfTime || notices.refresh().isForbidden(id) || notices.isWithdrawn(id);
  await eventually(isOver, seconds * 1000, stop);
}
