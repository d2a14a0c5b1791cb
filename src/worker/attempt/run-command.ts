import { resolve } from 'node:path';
import { isImageUri } from '../../common/images.js';
import { Printed } from '../../common/printed.js';
import { withOptions, withValues } from '../../common/values.js';
import type { Command } from '../../plan/types.js';
import { declarationsOf } from '../../files/command-files.js';
import { type EndEntry, isSuccess, type StartEntry } from '../../record/formats/batch-journal.js';
import { CommandLog } from '../../record/formats/command-log.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { Settings } from '../../settings/table.js';
import type { Allotment } from '../process/free-room.js';
import type { Environment } from '../process/shell.js';
import { type AttemptResult, attemptResultOf, CHECKPOINTED, INTERRUPTED } from './attempt-result.js';
import { AttemptTrace } from './attempt-trace.js';
import { awaitDirectory, DeclaredFiles } from './declared-files.js';
import { pullImage } from './pull-image.js';
import type { Recorder } from './recorder.js';
import { runAndCheck } from './run-and-check.js';
import { makeScratch, ScratchFailure } from './scratch.js';
import { outgrewJob, shareVariables } from './shares.js';
import { errorLine } from './error-line.js';
import { setupStateOf, withStartup } from './users-shell.js';
import type { Worker } from './worker.js';
import { wrapCommand } from './wrap-command.js';

/** Where a command runs. */
export interface SlotContext {
  worker: Worker;
  spec: JobSpec;
  slot: number;
  environment: Environment;
  /** Where commands state their needs. */
  allotment?: Allotment;
}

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
  record: (entry: StartEntry | EndEntry) => void,
): Promise<void> {
  const { spec, worker, allotment } = context;
  const { paths, node, stop, shares } = worker;
  const settings = withOptions(spec.settings, command);
  const [id, text] = [command.id, withValues(command)];
  const kept = worker.cutoff.keptAttempt(command, spec, context.environment);
  if (kept) {
    kept.forEach(record);
    return;
  }

  for (let [count, retries] = [1, 0]; !stop.aborted && !worker.isOutOfTime; count++) {
    const share = allotment?.share;
    const log = new CommandLog(
      (attempt) => paths.commandLog(settings, id, attempt),
      earlierAttempts + count,
      { id, text, node },
      settings.keep_logs !== 'all',
    );
    record({
      type: 'start',
      command: id,
      time: Date.now(),
      log: paths.relative(log.path),
      offset: log.offset,
      share,
    });
    const { status, attemptResult } = await attempt(command, settings, log, context);
    const wholeLog = log.finish(status, attemptResult.detail);

    const end: EndEntry = { type: 'end', command: id, time: Date.now(), ...attemptResult };
    const moreMemory =
      share && end.reason === 'out_of_memory' ? shares?.moreMemoryHere(command, spec, share) : undefined;
    shares?.learn(end, command, spec);
    if (worker.notices.isWithdrawn(id)) end.detail ??= 'an edit has replaced it';
    else if (moreMemory) end.retrying = true;
    else if (share && outgrewJob(end, command, spec, share)) end.outgrewJob = true;
    else if (end.outcome === 'failed' && retries++ < settings.retries && end.reason !== 'missing_input') {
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
    if (end.outcome === 'succeeded') worker.cutoff.markSuccess(command, spec, end);
    record(end);
    if (!isKept) log.discard();
    if (!end.retrying) return;
    if (allotment && moreMemory) await shares?.free.enlarge(allotment, moreMemory);
  }
}

async function attempt(
  command: Command,
  settings: Settings,
  log: CommandLog,
  { worker, spec, slot, environment, allotment }: SlotContext,
): Promise<{ status: number; attemptResult: AttemptResult }> {
  const { paths, stop, slots } = worker;
  const { variables } = environment;
  const trace = new AttemptTrace(command, settings, { worker, spec, environment });
  const inSlot = { variables: `SLURMRUNNER_ID=${command.id}`, isObserved: trace.isObserved };
  const run = (text: string) =>
    slots.run(slot, environment, { text, ...inSlot, write: (output) => log.write(output) });
  const runScript = async (script: string) =>
    attemptResultOf(await run(withStartup(script, variables)), settings).outcome === 'succeeded';
  const directory = settings.cwd && resolve(spec.cwd, settings.cwd);
  const cwd = directory ?? spec.cwd;
  const declared = command.options && declarationsOf(command.options, settings, spec.cwd);
  const files = declared && new DeclaredFiles(declared, { paths, cwd, settings, stop, runScript });
  const failed = (reason: AttemptResult['reason'], detail: string): AttemptResult =>
    stop.aborted ? INTERRUPTED : worker.isOutOfTime ? CHECKPOINTED : { outcome: 'failed', reason, detail };

  if (directory && !(await awaitDirectory(directory, settings, stop))) {
    return { status: 1, attemptResult: failed('missing_input', `missing directory: ${settings.cwd}`) };
  }
  const inputError = await files?.gatherInputs();
  if (inputError) return { status: 1, attemptResult: failed('missing_input', inputError) };
  await trace.begin();
  if (
    settings.skip_existing &&
    worker.epochs.mayBeSkipped(command.id) &&
    declared?.areUpToDate(paths.outdir)
  ) {
    const detail = 'skipped, because its outputs are up to date';
    const basis = await trace.end({ made: files?.namesMade(true), wasSkipped: true });
    return { status: 0, attemptResult: { outcome: 'skipped', detail, basis } };
  }

  let image = settings.container;
  if (image) {
    image = isImageUri(image) ? await pullImage(image, paths, stop, runScript) : resolve(spec.cwd, image);
  }
  if (settings.container && !image) {
    return { status: 1, attemptResult: failed('missing_input', `could not pull ${settings.container}`) };
  }
  if (worker.isOutOfTime) return { status: 1, attemptResult: CHECKPOINTED };
  const unreadable = await files?.beginWriting();
  if (unreadable) return { status: 1, attemptResult: failed('missing_output', unreadable) };
  let scratch;
  try {
    scratch = settings.scratch ? makeScratch(settings.scratch, spec.cwd, variables) : undefined;
  } catch (error) {
    if (error instanceof ScratchFailure) return { status: 1, attemptResult: failed('setup', error.message) };
    throw error;
  }

  if (scratch) worker.guard.addFolder(scratch);
  const container = image ? { image, directory: cwd, paths: files?.paths ?? [], scratch } : undefined;
  const share = allotment?.share;
  const exports = allotment && shareVariables(allotment, spec, environment);
  const text = wrapCommand(command, settings, { directory, scratch, container, variables, exports });
  // Under `checkpoint`, the job's end is what stops it.
  const times = [settings.timeout, settings.checkpoint ? 0 : (share?.seconds ?? 0)].filter(
    (seconds) => seconds > 0,
  );
  const limits = {
    seconds: times.length > 0 ? Math.min(...times) : 0,
    memory: { command: command.id, megabytes: share?.megabytes ?? 0 },
    watchEdits: (stopIt: () => void) => worker.notices.watch(command.id, stopIt),
  };
  const printed = new Printed(settings.metric);
  const { status, attemptResult, records } = await runAndCheck(
    worker,
    settings,
    { ...command, share },
    (hear) => {
      const write = (output: Buffer) => {
        log.write(output);
        hear(output);
        printed.hear(output);
      };
      const usersText = `${command.text}\n${setupStateOf(variables)}`;
      return slots.run(slot, environment, { text, usersText, ...inSlot, write }, limits);
    },
  );
  if (scratch) await worker.guard.removeFolder(scratch);
  const outputError = attemptResult.outcome === 'succeeded' ? await files?.finishWriting() : undefined;
  const failure = outputError ? failed('missing_output', outputError) : undefined;
  const hasSucceeded = attemptResult.outcome === 'succeeded' && !failure;
  // A job that is being ended has no time to read files. At a checkpoint it has, and the next attempt builds on this one.
  const hasTime =
    attemptResult.outcome !== 'interrupted' || (attemptResult.checkpointed && records && !stop.aborted);
  const basis = hasTime
    ? await trace.end({ made: files?.namesMade(), records, scratch, hasSucceeded })
    : undefined;
  const { outcome, reason, stoppedByUs } = attemptResult;
  if (outcome === 'succeeded' && trace.changedInput) {
    attemptResult.detail ??= `${trace.changedInput} changed while it ran. slurmrunner update reruns what that affects`;
  }
  const isOwnFault = reason === 'exit' || (reason === 'signal' && !stoppedByUs);
  const message = isOwnFault ? errorLine(printed.lastLines(), reason !== 'exit') : undefined;
  return {
    status,
    attemptResult: { ...attemptResult, ...failure, basis, message, metrics: printed.metrics() },
  };
}
