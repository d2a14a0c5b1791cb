// Other programs that can run a whole batch in place of our slots.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdirSync } from 'node:fs';
import { basename, resolve } from 'node:path';
import type { Readable } from 'node:stream';
import { onDemand } from '../common/on-demand.js';
import { toRanges } from '../common/collections.js';
import { shellCommand } from '../common/shell.js';
import type { Command } from '../plan/types.js';
import type { BatchEntry } from '../record/batch-journal.js';
import { CommandLog } from '../record/command-log.js';
import { replaceFile } from '../record/files.js';
import type { Order } from '../record/order.js';
import type { Settings } from '../settings/table.js';
import { verdictOn } from './attempt.js';
import type { BatchTurn } from './batch-turn.js';
import type { Environment } from './environment.js';
import { endTrees, TREE_VARIABLE } from './process-tree.js';
import { shareOf } from './share.js';
import { inUsersShell } from './startup.js';
import type { Workplace } from './workplace.js';

export interface Seat {
  place: Workplace;
  order: Order;
  turn: BatchTurn;
  slot: number;
  environment: Environment;
}

export type Drive = (seat: Seat, commands: Command[]) => Promise<void>;

export function driverFor({ custom_command, use_gnuparallel }: Settings): Drive | undefined {
  if (custom_command) return runCustomCommand;
  return use_gnuparallel ? runGnuParallel : undefined;
}

/** One call, one log and one exit status stand for all the commands. */
const runCustomCommand: Drive = async ({ place, order, turn, slot, environment }, commands) => {
  const { settings } = order;
  const base = turn.file('BATCH');
  replaceFile(`${base}.in`, commands.map(({ text }) => `${text}\n`).join(''));
  mkdirSync(base, { recursive: true });
  const options = [
    '--procs',
    String(settings.procs),
    '--infile',
    `${base}.in`,
    '--outdir',
    base,
    '--logname',
    settings.logname ?? order.name,
  ];
  const text = `${settings.custom_command} ${shellCommand(options)}`;

  const id = toRanges(commands.map((command) => command.id));
  const log = CommandLog.create((attempt) => `${base}.${attempt}.log`, 1, { id, text, node: place.node });
  const start = {
    type: 'start',
    time: Date.now(),
    log: place.paths.relative(log.path),
    offset: log.offset,
  } as const;
  for (const command of commands) turn.record({ ...start, command: command.id });
  const result = await place.slots.run(slot, environment, {
    text: inUsersShell(text, settings.cwd && resolve(order.cwd, settings.cwd), environment.variables),
    variables: `SLURMRUNNER_ID=${id}`,
    log: log.path,
  });
  const verdict = { ...verdictOn(result, settings), cpuSeconds: undefined, maxRssBytes: undefined };
  log.finish(result.status, verdict.detail);
  for (const command of commands) {
    const ignored =
      verdict.outcome === 'failed' && (command.task?.failure_action ?? settings.failure_action) === 'ignore';
    turn.record({
      type: 'end',
      command: command.id,
      time: Date.now(),
      ...verdict,
      ignored: ignored || undefined,
    });
  }
};

/** GNU parallel starts a one-command worker for each command. They report here: a journal has one writer. */
const runGnuParallel: Drive = async ({ place, order, turn, environment }, commands) => {
  const base = turn.file('PARALLEL');
  const lines = commands.map((command) => {
    const one = [command.batch, command.id, turn.attemptCount(command)].join(':');
    const call = shellCommand([
      process.execPath,
      process.argv[1] ?? '',
      place.paths.dir,
      String(order.number),
      '--one',
      one,
    ]);
    return `exec ${call} # ${command.text.replace(/\s+/g, ' ').slice(0, 1000)}\n`;
  });
  replaceFile(`${base}.in`, lines.join(''));
  const options = [
    '--will-cite',
    '--plain',
    '--ungroup',
    '--jobs',
    String(shareOf(order.settings).slots),
    '--joblog',
    `+${base}.joblog`,
  ];
  if (order.settings.serial) options.push('--halt', 'soon,fail=1');

  turn.log.flush();
  const token = place.guard.newToken();
  const parallel = spawn(
    'bash',
    [
      '--norc',
      '-c',
      `${environment.limits}${shellCommand(['parallel', ...options])} <"$0"; exit`,
      `${base}.in`,
    ],
    {
      cwd: environment.cwd,
      env: { ...environment.variables, PARALLEL_SHELL: 'bash', [TREE_VARIABLE]: token },
      stdio: ['ignore', 'pipe', turn.log.fd],
      detached: true,
    },
  );
  const tree = { leader: parallel.pid ?? -1, token };
  const interrupt = () => void endTrees([tree]);
  place.guard.add(tree);
  place.stop.addEventListener('abort', interrupt);

  let records = 0;
  onDemand('node:readline')
    .createInterface(parallel.stdout as Readable)
    .on('line', (line) => {
      if (!line.startsWith('{"type":')) return;
      records++;
      turn.record(JSON.parse(line) as BatchEntry);
    });
  const [status] = (await once(parallel, 'close')) as [number | null];
  place.stop.removeEventListener('abort', interrupt);
  await place.guard.release([tree]);
  if (records > 0 || !place.mayStart(order)) return;
  const detail =
    status === 127
      ? `GNU parallel is not installed on ${place.node}`
      : `GNU parallel ran nothing of ${basename(base)}.in`;
  for (const command of commands) turn.decline(command, 'setup', detail, turn.log.path);
};
