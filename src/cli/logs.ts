import { once } from 'node:events';
import { Command } from 'commander';
import { entryOf } from '../common/collections.js';
import { isUnfinished } from '../common/events.js';
import { pause } from '../common/time.js';
import { shellAssignments } from '../common/values.js';
import { plural, someOf } from '../common/words.js';
import { logOf, logOfAttempt, type LogPlace } from '../control/inspect.js';
import { LogReader } from '../control/observe/log-reader.js';
import { hasEnded, observe, type Snapshot } from '../control/observe/snapshot.js';
import { requireId, type Wanted, where } from '../control/observe/where.js';
import { clip, shortPath, styleOf } from '../output/style.js';
import type { CommandStatus } from '../record/rules/states.js';
import { count } from '../settings/kinds.js';
import { EXIT, namedRun, print, readWith, RUN_ARGUMENT, type Subcommand, WHERE_OPTION } from './context.js';

/** The footer of a finished attempt's log, which `--tail` shows besides the lines asked for. */
const FOOTER_LINES = 4;
const READ_MS = 250;

interface Options {
  id?: number;
  failed?: true;
  where?: Wanted;
  tail?: number;
  follow?: true;
  raw?: true;
}

export const logsCommand: Subcommand = {
  define: () =>
    new Command('logs')
      .description("Print the commands' logs")
      .argument(...RUN_ARGUMENT)
      .option('--id <n>', 'Only this command, with all its attempts', readWith('--id', count(1)))
      .option('--failed', 'Only the commands that failed')
      .option(...WHERE_OPTION)
      .option('--tail <n>', 'Only the last lines of output of each', readWith('--tail', count(0)))
      .option('--follow', "Keep printing until they end, with each command's id before its lines")
      .option('--raw', "Only what each command's last attempt printed, with no title, header or footer"),

  async run(context) {
    const { session, narrator } = context;
    const options = context.command.opts<Options>();
    const run = await namedRun(context);
    requireId(options.id ?? 0, run.plan);

    const printer = new LogPrinter(options);
    for (const began = Date.now(); ;) {
      const snapshot = await observe(run, session);
      await printer.show(snapshot);
      const own = snapshot.statuses.find(({ command }) => command.id === options.id);
      if (!options.follow || hasEnded(snapshot) || (own && !isUnfinished(own))) {
        if (printer.isEmpty) narrator.say(own ? explainNoLog(own) : explainNoLogs(snapshot));
        else if (options.raw && !options.failed) narrator.sayOnce(formatGaps(printer.chosenIn(snapshot)));
        return EXIT.done;
      }
      // Files are read often, and the scheduler is asked ever more seldom.
      for (
        const until = Date.now() + Math.min(500 + (Date.now() - began) / 10, 10_000);
        Date.now() < until;
      ) {
        await pause(READ_MS, session.signal);
        session.signal.throwIfAborted();
        await printer.show(snapshot, true);
      }
    }
  },
};

function explainNoLog({ command, state, attempts }: CommandStatus): string {
  const why = attempts.at(-1)?.end?.logDropped ? 'keep_logs=failed dropped it' : `its state is ${state}`;
  return `Command ${command.id} has no log: ${why}.`;
}

function explainNoLogs(snapshot: Snapshot): string {
  return hasEnded(snapshot)
    ? 'There is no such log.'
    : `There is no such log yet: the run is ${snapshot.state}.`;
}

/** Raw output has no titles, so nothing in it shows what is missing. */
function formatGaps(chosen: CommandStatus[]): string {
  const gaps = chosen.filter(
    ({ state, attempts }) => state !== 'succeeded' || attempts.at(-1)?.end?.logDropped,
  );
  if (gaps.length === 0) return '';
  const ids = someOf(
    gaps.map(({ command }) => String(command.id)),
    5,
  );
  return `This may not be all: ${plural(gaps.length, 'command')} did not succeed, or kept no log (${ids}).`;
}

class LogPrinter {
  private readonly readers = new Map<string, LogReader>();
  private readonly titled = new Set<LogReader>();
  private current?: LogReader;
  private endsLine = true;

  constructor(private readonly options: Options) {}

  get isEmpty(): boolean {
    return this.readers.size === 0;
  }

  chosenIn(snapshot: Snapshot): CommandStatus[] {
    const { id, failed } = this.options;
    return where(snapshot, this.options.where).statuses.filter(
      ({ command, state }) => (!id || id === command.id) && (!failed || state === 'failed'),
    );
  }

  async show(snapshot: Snapshot, onlyRunning = false): Promise<void> {
    const { run } = snapshot;
    const { id, tail, follow, raw } = this.options;
    const chosen = this.chosenIn(snapshot);
    // With no titles or tags to tell them apart, each log waits for the end of those before it.
    const firstOpen = raw && follow ? chosen.findIndex(isUnfinished) : -1;
    for (const status of firstOpen < 0 ? chosen : chosen.slice(0, firstOpen + 1)) {
      const { command, state, attempts } = status;
      if (onlyRunning && state !== 'running') continue;
      const logs = [
        ...(id && !raw ? attempts.slice(0, -1) : []).map((attempt) => logOfAttempt(run, attempt)),
        logOf(run, status),
      ];
      const end = status.log || raw ? undefined : attempts.at(-1)?.end;
      const lines =
        tail === undefined ? undefined : tail + (end ? FOOTER_LINES + Number(end.detail !== undefined) : 0);
      for (const log of logs.filter((each) => each !== undefined)) {
        await this.print(
          this.readerOf(log, lines, run.paths.absolute(attempts.at(-1)?.start.log ?? '')),
          `==> command ${command.id} (${clip(run.manifest.infile, 100)}:${command.line}${command.values ? `, ${clip(shellAssignments(command.values), 100)}` : ''}): ${shortPath(log.path)} <==`,
          command.id,
        );
      }
    }
  }

  /** `original` is where the log was while its command ran, and may have been followed. */
  private readerOf(
    { path, range, offset }: LogPlace,
    lines: number | undefined,
    original: string,
  ): LogReader {
    const { raw } = this.options;
    const part = { start: raw ? offset : (range?.start ?? 0), end: range?.end ?? Infinity };
    return entryOf(this.readers, range ? `${path} ${range.start}` : path, () => {
      const followed = range && this.readers.get(original)?.continueIn(path, part);
      return followed ?? new LogReader(path, lines, part, raw);
    });
  }

  private async print(reader: LogReader, title: string, id: number): Promise<void> {
    const { follow, id: only, raw } = this.options;
    const isTagged = follow && !only && !raw;
    for (const piece of reader.fresh()) {
      const isSwitch = this.current !== reader && !raw;
      if (isSwitch && !this.endsLine) print('');
      // Where lines have tags, a log needs its title only once.
      if (isSwitch && !(isTagged && this.titled.has(reader))) {
        print((this.current && !isTagged ? '\n' : '') + styleOf(process.stdout).paint.bold(title));
      }
      const text = isTagged ? withTags(piece, `[${id}] `, isSwitch || this.endsLine) : piece;
      this.titled.add(reader);
      [this.current, this.endsLine] = [reader, piece.at(-1) === 10];
      if (!process.stdout.write(text)) await once(process.stdout, 'drain');
    }
  }
}

/** Also after a carriage return, with which a progress bar starts its line again. Latin-1 leaves every byte as it is. */
function withTags(piece: Buffer, tag: string, startsLine: boolean): Buffer {
  const tagged = piece.toString('latin1').replace(/(\r?\n|\r(?!\n))(?!$)/g, `$&${tag}`);
  return Buffer.from((startsLine ? tag : '') + tagged, 'latin1');
}
