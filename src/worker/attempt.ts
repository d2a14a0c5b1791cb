import { rmSync } from 'node:fs';
import { resolve } from 'node:path';
import { describeDuration } from '../common/words.js';
import type { Command } from '../plan/types.js';
import { type EndEntry, isSuccess, type StartEntry } from '../record/batch-journal.js';
import { CommandLog } from '../record/command-log.js';
import type { Order } from '../record/order.js';
import type { RunPaths } from '../record/paths.js';
import type { Settings } from '../settings/table.js';
import { awaitDirectory, DeclaredFiles } from './declared-files.js';
import { factsOfStep } from './job-step.js';
import { usesSrun } from './share.js';
import type { Result } from './slots.js';
import { withStartup } from './startup.js';
import { wrapCommand } from './wrappers.js';

export interface CommandContext {
  paths: RunPaths;
  order: Order;
  node: string;
  stop: AbortSignal;
  /** The environment that the command is to have. */
  variables: NodeJS.ProcessEnv;
  /** Runs shell text in the command's slot. */
  run(text: string, log: string, timeoutSeconds?: number): Promise<Result>;
  record(entry: StartEntry | EndEntry): void;
}

export type Verdict = Omit<EndEntry, 'type' | 'command' | 'time'>;

/** Runs a command, and again in place as often as its `retries` allow. */
export async function runCommand(
  command: Command,
  earlierAttempts: number,
  context: CommandContext,
): Promise<void> {
  const { paths, order, node, stop } = context;
  const settings = command.task ? { ...order.settings, ...command.task } : order.settings;
  const { id, text } = command;

  for (let retries = 0; !stop.aborted; retries++) {
    const log = CommandLog.create(
      (attempt) => paths.commandLog(settings, id, attempt),
      earlierAttempts + retries + 1,
      { id, text, node },
    );
    context.record({
      type: 'start',
      command: id,
      time: Date.now(),
      log: paths.relative(log.path),
      offset: log.offset,
    });
    const { status, verdict } = await attempt(command, settings, log, context);
    // The footer goes first: if the disk is full, output was lost, and no success must be recorded.
    log.finish(status, verdict.detail);

    const end: EndEntry = { type: 'end', command: id, time: Date.now(), ...verdict };
    if (end.outcome === 'failed' && retries < settings.retries && end.reason !== 'missing_input') {
      end.retrying = true;
    } else if (end.outcome === 'failed' && settings.failure_action === 'ignore') end.ignored = true;
    else if (isSuccess(end) && settings.keep_logs === 'failed') end.logDropped = true;
    context.record(end);
    if (end.logDropped) rmSync(log.path, { force: true });
    if (!end.retrying) return;
  }
}

async function attempt(
  command: Command,
  settings: Settings,
  log: CommandLog,
  context: CommandContext,
): Promise<{ status: number; verdict: Verdict }> {
  const { paths, order, stop, variables } = context;
  const runScript = async (script: string) =>
    verdictOn(await context.run(withStartup(script, variables), log.path), settings).outcome === 'succeeded';
  const directory = settings.cwd && resolve(order.cwd, settings.cwd);
  const cwd = directory ?? order.cwd;
  const files = command.task && new DeclaredFiles(command.task, { paths, cwd, settings, stop, runScript });
  const failed = (reason: Verdict['reason'], detail: string): Verdict =>
    stop.aborted ? INTERRUPTED : { outcome: 'failed', reason, detail };

  if (directory && !(await awaitDirectory(directory, settings, stop))) {
    return { status: 1, verdict: failed('missing_input', `missing directory: ${settings.cwd}`) };
  }
  const inputTrouble = await files?.gatherInputs();
  if (inputTrouble) return { status: 1, verdict: failed('missing_input', inputTrouble) };
  // What a distrusted success wrote looks up to date, and may be cut short.
  const isRedo = () => order.tasks.some(({ batch, redo }) => redo && batch === command.batch);
  if (settings.skip_existing && files?.areUpToDate() && !isRedo()) {
    return {
      status: 0,
      verdict: { outcome: 'skipped', detail: 'skipped, because its outputs are up to date' },
    };
  }

  files?.beginWriting();
  const result = await context.run(
    wrapCommand(command.text, settings, directory, variables),
    log.path,
    settings.timeout,
  );
  let verdict = verdictOn(result, settings);
  if (usesSrun(settings)) verdict = { ...verdict, ...factsOfStep(verdict.outcome, log) };
  const outputTrouble = verdict.outcome === 'succeeded' ? await files?.finishWriting() : undefined;
  return {
    status: result.status,
    verdict: outputTrouble ? { ...verdict, ...failed('missing_output', outputTrouble) } : verdict,
  };
}

const INTERRUPTED: Verdict = {
  outcome: 'interrupted',
  detail: 'interrupted, because its job was told to stop',
};

export function verdictOn(
  { status, signal, cutShort, lost, leftoversKilled, cpuSeconds, maxRssBytes }: Result,
  { timeout }: Settings,
): Verdict {
  const facts = { exitCode: signal || lost ? undefined : status, signal, cpuSeconds, maxRssBytes };
  if (cutShort === 'stop') return { ...facts, ...INTERRUPTED };
  if (cutShort) {
    return {
      ...facts,
      outcome: 'failed',
      reason: 'timeout',
      detail: `timed out after ${describeDuration(timeout)}`,
    };
  }
  if (lost) {
    return { ...facts, outcome: 'failed', reason: 'lost', detail: 'the shell that started it was killed' };
  }
  if (signal) return { ...facts, outcome: 'failed', reason: 'signal', detail: `killed by ${signal}` };
  if (status !== 0) return { ...facts, outcome: 'failed', reason: 'exit' };
  const detail = leftoversKilled
    ? 'it left processes running in the background, which were killed'
    : undefined;
  return { outcome: 'succeeded', detail, ...facts };
}
