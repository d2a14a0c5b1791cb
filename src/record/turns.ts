// A journal is a series of files, `NAME.1.jsonl`, `NAME.2.jsonl`, each with one writer. Creating the
// next file is how a writer takes its turn, so the journal is also a lock that works on NFS.
import { closeSync, existsSync, fdatasync, futimes, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { fileTrouble, RecordError } from '../common/errors.js';
import { identify, isAlive, type ProcessId } from '../common/processes.js';
import { append, createExclusively, modifiedAt, readTail, refresh, writing } from './files.js';

export const HEARTBEAT_MS = 10_000;
const FLUSH_MS = 1000;
/** How long a header that was written on another host may take to show. */
const HEADER_DELAY_MS = 30_000;

const CLOSE = '{"type":"close"}\n';

export interface Turn<Header, Entry> {
  path: string;
  /** Missing if the writer died, or has not yet written it. */
  header?: Header & { process: ProcessId; time: number };
  entries: Entry[];
  closed: boolean;
}

function turnPath(journal: string, number: number): string {
  return `${journal}.${number}.jsonl`;
}

export function readTurns<Header, Entry>(journal: string): Turn<Header, Entry>[] {
  const turns: Turn<Header, Entry>[] = [];
  for (let path; existsSync((path = turnPath(journal, turns.length + 1)));) turns.push(readTurn(path));
  return turns;
}

function readTurn<Header, Entry>(path: string): Turn<Header, Entry> {
  const turn: Turn<Header, Entry> = { path, entries: [], closed: false };
  let text;
  try {
    text = readFileSync(path, 'utf8');
  } catch (error) {
    throw new RecordError(`cannot read ${path}: ${fileTrouble(error)}`);
  }
  // What follows the last newline is torn, or still being written.
  for (const line of text.split('\n').slice(0, -1)) {
    const entry = parseLine(line);
    if (entry?.type === 'open') turn.header = entry as Turn<Header, Entry>['header'];
    else if (entry?.type === 'close') turn.closed = true;
    else if (entry) turn.entries.push(entry as Entry);
  }
  return turn;
}

/** Reads only the end of the turn. */
export function isClosed(journal: string, number: number): boolean {
  return readTail(turnPath(journal, number), CLOSE.length) === CLOSE;
}

function parseLine(line: string): { type?: string } | undefined {
  try {
    return JSON.parse(line) as { type?: string };
  } catch {
    return undefined;
  }
}

/** A shared file system may report an open file's mtime minutes late, but gives the content of a closed one at once. */
function heartbeatPath(turn: string): string {
  return turn.replace(/jsonl$/, 'beat');
}

export function lastSignOfLife({ path, header }: Turn<unknown, unknown>): number {
  return Math.max(modifiedAt(path), header?.time ?? 0, Number(readTail(heartbeatPath(path))) || 0);
}

/** Asks the kernel if the writer is on this host; elsewhere, trusts a heartbeat no older than `patienceMs`. */
export function seemsLive(turn: Turn<unknown, unknown>, patienceMs: number): boolean {
  if (turn.closed) return false;
  const silence = () => Date.now() - lastSignOfLife(turn);
  if (!turn.header) return silence() < HEADER_DELAY_MS;
  return isAlive(turn.header.process) ?? silence() < 2 * HEARTBEAT_MS + patienceMs;
}

export class TurnWriter<Entry> {
  private unflushed = true;
  private flushing = false;
  private hasHeartbeat = false;
  private wasPassedOver = false;
  private lastBeat = Date.now();
  private readonly timer = setInterval(this.tick.bind(this), FLUSH_MS).unref();

  /** Undefined if another writer took that turn first. */
  static take<Entry>(journal: string, number: number, header: object): TurnWriter<Entry> | undefined {
    const path = turnPath(journal, number);
    const fd = createExclusively(path);
    if (fd === undefined) return undefined;
    try {
      append(
        fd,
        path,
        `${JSON.stringify({ type: 'open', ...header, process: identify(), time: Date.now() })}\n`,
      );
    } catch (error) {
      // Left empty, it would keep the next writer waiting.
      rmSync(path, { force: true });
      throw error;
    }
    return new TurnWriter(fd, path, turnPath(journal, number + 1));
  }

  private constructor(
    private readonly fd: number,
    readonly path: string,
    private readonly nextPath: string,
  ) {}

  isSuperseded(): boolean {
    refresh(this.nextPath);
    return existsSync(this.nextPath);
  }

  /** False if another writer took over while this one was suspended. Cheap enough to ask before every command. */
  stillHoldsTurn(): boolean {
    this.checkAfterLapse();
    return !this.wasPassedOver;
  }

  write(entry: Entry): void {
    append(this.fd, this.path, `${JSON.stringify(entry)}\n`);
    this.unflushed = true;
  }

  /** Resolves once all that was written would survive this host. */
  async flush(): Promise<void> {
    this.unflushed = false;
    this.flushing = true;
    await new Promise((resolve) => {
      fdatasync(this.fd, resolve);
    });
    this.flushing = false;
  }

  close(): void {
    clearInterval(this.timer);
    append(this.fd, this.path, CLOSE);
    writing(this.path, () => {
      closeSync(this.fd);
      if (this.hasHeartbeat) rmSync(heartbeatPath(this.path), { force: true });
    });
  }

  /** Flushing in the background, not after each entry, keeps short commands fast. */
  private tick(): void {
    if (this.unflushed && !this.flushing) void this.flush();
    if (Date.now() - this.lastBeat < HEARTBEAT_MS) return;
    this.checkAfterLapse();
    this.lastBeat = Date.now();
    // Workers of earlier releases look only at the mtime.
    futimes(this.fd, new Date(), new Date(), () => undefined);
    try {
      // Written over the last one, so that a reader never finds it empty.
      writeFileSync(heartbeatPath(this.path), String(this.lastBeat), {
        flag: this.hasHeartbeat ? 'r+' : 'w',
      });
      this.hasHeartbeat = true;
    } catch {
      // A full disk will stop the writer at its next entry.
    }
  }

  private checkAfterLapse(): void {
    this.wasPassedOver ||= Date.now() - this.lastBeat > 2 * HEARTBEAT_MS && this.isSuperseded();
  }
}
