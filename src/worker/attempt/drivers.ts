// Other programs that can run a whole batch in place of our slots.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable } from 'node:stream';
import { toRanges } from '../../common/collections.js';
import { shellCommand } from '../../common/shell.js';
import type { BatchEntry } from '../../record/formats/batch-journal.js';
import { CommandLog } from '../../record/formats/command-log.js';
import { replaceFile } from '../../record/files.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { Settings } from '../../settings/table.js';
import { commandVariables } from './environment.js';
import type { Runner } from './run-command.js';
import { attemptResultOf } from './attempt-result.js';

import { endTrees, TREE_VARIABLE } from '../process/process-tree.js';
import { slotResources } from '../process/slot-resources.js';
import { inUsersShell } from './users-shell.js';
import { exporting } from './wrap-command.js';

/** A driver takes one slot, and runs `procs` commands from it. */
export function widthOf({ settings }: JobSpec): number {
  return driverFor(settings) ? 1 : slotResources(settings).slots;
}

export function driverFor({ custom_command, use_gnuparallel }: Settings): Runner | undefined {
  if (custom_command) return runCustomCommand;
  return use_gnuparallel ? runGnuParallel : undefined;
}

/** One call, one log and one exit status stand for all the commands. */
const runCustomCommand: Runner = async ({ worker, spec, recorder, slot, environment }, all) => {
  const { settings } = spec;
  const forbidden = all.filter(({ id }) => worker.notices.refresh().isForbidden(id));
  for (const command of forbidden) recorder.decline(command, spec, { why: 'stopped' });
  const commands = all.filter((command) => !forbidden.includes(command));
  if (commands.length === 0) return;
  const base = recorder.file('BATCH');
  replaceFile(`${base}.in`, commands.map(({ text }) => `${text}\n`).join(''));
  mkdirSync(base, { recursive: true });
  const values = {
    procs: settings.procs,
    infile: `${base}.in`,
    outdir: base,
    logname: settings.logname ?? spec.name,
  };
  const options = Object.entries(values).flatMap(([name, value]) => [`--${name}`, String(value)]);
  const text = `${settings.custom_command} ${shellCommand(options)}`;
  const exports = commandVariables(settings, environment.variables, worker.latestCodeCopy(settings)?.folder);
  const preamble = Object.keys(exports).length > 0 ? `${exporting(exports)}; ` : '';

  const id = toRanges(commands.map((command) => command.id));
  const log = new CommandLog((attempt) => `${base}.${attempt}.log`, 1, { id, text, node: worker.node });
  const start = {
    type: 'start',
    time: Date.now(),
    log: worker.paths.relative(log.path),
    offset: log.offset,
  } as const;
  for (const command of commands) recorder.record({ ...start, command: command.id }, command, spec);
  const result = await worker.slots.run(slot, environment, {
    text:
      preamble + inUsersShell(text, settings.cwd && resolve(spec.cwd, settings.cwd), environment.variables),
    variables: `SLURMRUNNER_ID=${id}`,
    write: (output) => log.write(output),
  });
  await worker.job.holdResult({ ranMs: Date.now() - start.time, ranSteps: result.steps !== undefined });
  if (worker.stop.aborted) result.cutShort ??= 'stop';
  const attemptResult = {
    ...attemptResultOf(result, settings),
    cpuSeconds: undefined,
    maxRssBytes: undefined,
  };
  log.finish(result.status, attemptResult.detail);
  log.keep();
  for (const command of commands) {
    const ignored =
      attemptResult.outcome === 'failed' &&
      (command.options?.failure_action ?? settings.failure_action) === 'ignore';
    const end = { type: 'end', command: command.id, time: Date.now(), ...attemptResult } as const;
    recorder.record({ ...end, ignored: ignored || undefined }, command, spec);
  }
};

/** GNU parallel starts a one-command worker for each command. They report here: a journal has one writer. */
const runGnuParallel: Runner = async ({ worker, spec, recorder, environment }, commands) => {
  const base = recorder.file('PARALLEL');
  const lines = commands.map((command) => {
    const one = [command.batch, command.id, recorder.attemptCount(command)].join(':');
    const call = shellCommand([
      ...process.argv.slice(0, 2),
      worker.paths.dir,
      String(spec.number),
      '--one',
      one,
    ]);
    return `exec ${call} # ${command.text.replace(/\s+/g, ' ').slice(0, 1000)}\n`;
  });
  replaceFile(`${base}.in`, lines.join(''));
  const jobs = String(slotResources(spec.settings).slots);
  const options = ['--will-cite', '--plain', '--ungroup', '--jobs', jobs, '--joblog', `+${base}.joblog`];
  if (spec.settings.serial) options.push('--halt', 'soon,fail=1');

  const token = worker.guard.newToken();
  const script = `${environment.limits}${shellCommand(['parallel', ...options])} <"$0"; exit`;
  const parallel = spawn('bash', ['--norc', '-c', script, `${base}.in`], {
    cwd: environment.cwd,
    env: { ...environment.variables, PARALLEL_SHELL: 'bash', [TREE_VARIABLE]: token },
    stdio: ['ignore', 'pipe', recorder.log.flushedFd()],
    detached: true,
  });
  const tree = { leader: parallel.pid ?? -1, token };
  const interrupt = () => void endTrees([tree]);
  worker.guard.add(tree);
  worker.stop.addEventListener('abort', interrupt);

  let records = 0;
  createInterface(parallel.stdout as Readable).on('line', (line) => {
    if (!line.startsWith('{"type":')) return;
    records++;
    const entry = JSON.parse(line) as BatchEntry;
    const command = commands.find(({ id }) => id === entry.command);
    if (command) recorder.record(entry, command, spec);
  });
  const [status] = (await once(parallel, 'close')) as [number | null];
  worker.stop.removeEventListener('abort', interrupt);
  await worker.guard.release([tree]);
  if (records > 0 || !worker.mayStart(spec)) return;
  const detail =
    status === 127
      ? `GNU parallel is not installed on ${worker.node}`
      : `GNU parallel ran nothing of ${basename(base)}.in`;
  for (const command of commands) {
    recorder.decline(command, spec, { why: 'setup', detail, log: recorder.log.path });
  }
};
