// One attempt of a command, from the check of its inputs to its trace.
import { resolve } from 'node:path';
import type { Stream } from '../../common/events.js';
import { isImageUri } from '../../common/images.js';
import { namesLauncher } from '../../common/launchers.js';
import { Printed } from '../../common/printed.js';
import { describeReason } from '../../common/reasons.js';
import { declarationsOf } from '../../files/command-files.js';
import { FilesNow } from '../../files/files-now.js';
import type { CopiedInputs } from '../../files/copied-inputs.js';
import type { Command } from '../../plan/types.js';
import type { CommandLog } from '../../record/formats/command-log.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { OldOutputs } from '../../record/formats/old-outputs.js';
import type { SpoolWriter } from '../../record/formats/spool.js';
import { givesTasksToCommands, tasksOfJob } from '../../settings/ranks.js';
import type { Settings } from '../../settings/table.js';
import type { Allotment } from '../process/free-room.js';
import type { Environment } from '../process/shell.js';
import {
  type AttemptResult,
  attemptResultOf,
  CHECKPOINTED,
  INTERRUPTED,
  withErrorLine,
} from './attempt-result.js';
import { AttemptTrace } from './attempt-trace.js';
import { awaitDirectory, DeclaredFiles, makeDirectory } from './declared-files.js';
import { describeHalfFiles } from './earlier-files.js';
import type { EarlierWork } from './earlier-work.js';
import { commandVariables } from './environment.js';
import { errorLine } from './error-line.js';
import { launchOf } from './launchers.js';
import type { CallOff } from './notices.js';
import { pullImage } from './pull-image.js';
import { runAndCheck } from './run-and-check.js';
import { makeScratch, ScratchFailure } from './scratch.js';
import type { SetAside } from './set-aside.js';
import { shareVariables } from './shares.js';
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

interface Attempt {
  command: Command;
  /** With the command's own options on top. */
  settings: Settings;
  log: CommandLog;
  spool?: SpoolWriter;
  earlierWork: EarlierWork;
  old?: OldOutputs;
  setAside?: SetAside;
  codeCopy?: CopiedInputs;
}

export async function runAttempt(
  { command, settings, log, spool, earlierWork, old, setAside, codeCopy }: Attempt,
  { worker, spec, slot, environment, allotment }: SlotContext,
): Promise<{ status: number; attemptResult: AttemptResult }> {
  const { paths, stop, slots } = worker;
  const { variables } = environment;
  const trace = new AttemptTrace(command, settings, { worker, spec, environment, codeCopy });
  const inSlot = { variables: `SLURMRUNNER_ID=${command.id}`, isObserved: trace.isObserved };
  const run = (text: string) =>
    slots.run(slot, environment, { text, ...inSlot, write: (output) => log.write(output) });
  const runScript = async (script: string) =>
    attemptResultOf(await run(withStartup(script, variables)), settings).outcome === 'succeeded';
  const directory = settings.cwd && resolve(spec.cwd, settings.cwd);
  const cwd = directory ?? spec.cwd;
  const declared = command.options && declarationsOf(command.options, settings, spec.cwd);
  let now: FilesNow | undefined;
  const isOfEarlierAttempt = (path: string) =>
    earlierWork.isOwnOutput(path, (now ??= new FilesNow(spec.cwd, [])));
  const fileContext = { paths, cwd, settings, stop, runScript, isOfEarlierAttempt, kept: old?.keptDeclared };
  const files = declared && new DeclaredFiles(declared, fileContext);
  const failed = (reason: AttemptResult['reason'], detail: string): AttemptResult =>
    stop.aborted ? INTERRUPTED : worker.isOutOfTime ? CHECKPOINTED : { outcome: 'failed', reason, detail };

  const makeError = directory && command.options?.makesCwd && makeDirectory(directory);
  if (makeError) {
    return {
      status: 1,
      attemptResult: failed('setup', `cannot make the directory ${settings.cwd}: ${makeError}`),
    };
  }
  if (directory && !(await awaitDirectory(directory, settings, stop))) {
    return { status: 1, attemptResult: failed('missing_input', `missing directory: ${settings.cwd}`) };
  }
  const inputError = await files?.gatherInputs();
  if (inputError) return { status: 1, attemptResult: failed('missing_input', inputError) };
  const moveError = setAside?.move();
  if (moveError) return { status: 1, attemptResult: failed('setup', moveError) };
  await trace.begin();
  if (
    settings.skip_existing &&
    worker.epochs.mayBeSkipped(command.id) &&
    declared?.areUpToDate(paths.outdir)
  ) {
    const detail = 'skipped, because its outputs are up to date';
    const basis = trace.stored(await trace.end({ made: files?.namesMade(true), wasSkipped: true }));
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
  const share = allotment?.share;
  const launch = launchOf(command.text, allotment, { spec, node: worker.node, variables });
  const own = { ...launch.variables, ...commandVariables(settings, variables, codeCopy?.folder) };
  const exports = { ...(allotment && shareVariables(allotment, spec, environment)), ...own };
  const containerPaths = [declared?.paths ?? [], codeCopy?.folder ?? []].flat();
  const container = image
    ? { image, directory: cwd, paths: containerPaths, scratch, ownVariables: Object.keys(own) }
    : undefined;
  const text = wrapCommand(command, settings, { directory, scratch, container, variables, exports });
  // Under `checkpoint`, the job's end is what stops it.
  const times = [settings.timeout, settings.checkpoint ? 0 : (share?.seconds ?? 0)].filter(
    (seconds) => seconds > 0,
  );
  const limits = {
    seconds: times.length > 0 ? Math.min(...times) : 0,
    memory: { command: command.id, megabytes: share?.megabytes ?? 0 },
    watchNotices: (end: (why: CallOff) => void) => worker.notices.watch(command.id, end),
  };
  const printed = new Printed(settings.metric);
  earlierWork.begin(() => trace.describeOpen(setAside?.formerOutputs), spec.isOfUpdate ?? trace.isObserved);
  const { status, attemptResult, records, ranLauncher } = await runAndCheck(
    worker,
    settings,
    { text: command.text, share, mayLeaveNode: launch.mayLeaveNode },
    (hear) => {
      const write = (output: Buffer, stream: Stream) => {
        log.write(output);
        spool?.write(output, stream);
        hear(output);
        printed.hear(output);
        if (settings.metric.length > 0) log.flushSoon();
      };
      const usersText = `${command.text}\n${setupStateOf(variables)}`;
      return slots.run(slot, environment, { text, usersText, ...inSlot, write }, limits);
    },
  );
  if (scratch) await worker.guard.removeFolder(scratch);
  const outputError = attemptResult.outcome === 'succeeded' ? await files?.finishWriting() : undefined;
  const result = { ...attemptResult, ...(outputError && failed('missing_output', outputError)) };
  const hasSucceeded = result.outcome === 'succeeded';
  const seen = await trace.end({ made: files?.namesMade(), records, scratch, hasSucceeded });
  const { halfFiles, doubt } = earlierWork.end(seen.record, result);
  if (halfFiles) Object.assign(result, failed('half_file', describeHalfFiles(halfFiles, command.id)));
  if (result.outcome === 'succeeded') {
    setAside?.dropCopies(seen.record);
    result.detail ??= trace.changedInput
      ? `${trace.changedInput} changed while it ran. slurmrunner update reruns what that affects`
      : doubt && describeReason(doubt);
  }
  const { reason, stoppedByUs } = attemptResult;
  const isOwnFault = reason === 'exit' || (reason === 'signal' && !stoppedByUs);
  const message = isOwnFault ? errorLine(printed.lastLines(), reason !== 'exit') : undefined;
  const startedJobTasks = !share?.ranks && (ranLauncher === true || namesLauncher(command.text));
  const jobTasks = startedJobTasks && givesTasksToCommands(settings) ? tasksOfJob(settings) : undefined;
  const basis = trace.stored({ ...seen, halfFiles, doubt, jobTasks });
  const metrics = printed.metrics(attemptResult.outcome !== 'succeeded' && reason !== 'exit');
  return { status, attemptResult: { ...withErrorLine(result, message, command.text), basis, ...metrics } };
}
