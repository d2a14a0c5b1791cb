// A journal is a series of files, `NAME.1.jsonl`, `NAME.2.jsonl`, each with one writer. Creating the
// next file is how a writer takes over, so the journal is also a lock that works on NFS.
import { futimes, rmSync, writeFileSync } from 'node:fs';
import { identify, isAlive, type ProcessId } from '../../common/processes.js';
import { pause } from '../../common/time.js';
import { createExclusively, GrowingFile, writing } from '../files.js';
import { exists, modifiedAt, readTail, readWhole } from '../shared-files.js';

export const HEARTBEAT_MS = 10_000;
/** How long a header that was written on another host may take to show. */
const HEADER_DELAY_MS = 30_000;

const CLOSE = '{"type":"close"}\n';

export interface JournalFile<Header, Entry> {
  path: string;
  /** Missing if the writer died, or has not yet written it. */
  header?: Header & { process: ProcessId; time: number };
  entries: Entry[];
  closed: boolean;
}

export function journalFilePath(journal: string, number: number): string {
  return `${journal}.${number}.jsonl`;
}

/**
 * `listed` are the paths in its folder. With them, a reader of many journals need not ask for each missing journal
 * file. `closed` has the files that need not be read again, and gets those that are found closed.
 */
export function readJournal<Header, Entry>(
  journal: string,
  listed?: Set<string>,
  closed?: Map<string, JournalFile<Header, Entry>>,
): JournalFile<Header, Entry>[] {
  const files: JournalFile<Header, Entry>[] = [];
  for (;;) {
    const path = journalFilePath(journal, files.length + 1);
    if (listed && !listed.has(path)) return files;
    const bytes = closed?.has(path) ? undefined : readWhole(path);
    const file = bytes ? parseJournalFile<Header, Entry>(path, bytes.toString()) : closed?.get(path);
    if (!file) return files;
    if (file.closed) closed?.set(path, file);
    files.push(file);
  }
}

function parseJournalFile<Header, Entry>(path: string, text: string): JournalFile<Header, Entry> {
  const file: JournalFile<Header, Entry> = { path, entries: [], closed: false };
  // What follows the last newline is torn, or still being written.
  for (const line of text.split('\n').slice(0, -1)) {
    const entry = parseLine(line);
    if (entry?.type === 'open') file.header = entry as JournalFile<Header, Entry>['header'];
    else if (entry?.type === 'close') file.closed = true;
    else if (entry) file.entries.push(entry as Entry);
  }
  return file;
}

/** For a journal that nobody else can know of yet. */
export function writeWholeJournal(journal: string, header: object, entries: object[]): void {
  const lines = [{ type: 'open', ...header, process: identify(), time: Date.now() }, ...entries];
  const [path, text] = [
    journalFilePath(journal, 1),
    lines.map((line) => `${JSON.stringify(line)}\n`).join(''),
  ];
  writing(path, () => writeFileSync(path, text + CLOSE));
}

/** Reads only the end of the journal file. */
export function isClosed(journal: string, number: number): boolean {
  return readTail(journalFilePath(journal, number), CLOSE.length) === CLOSE;
}

function parseLine(line: string): { type?: string } | undefined {
  try {
    return JSON.parse(line) as { type?: string };
  } catch {
    return undefined;
  }
}

/** A shared file system may report an open file's mtime minutes late, but gives the content of a closed one at once. */
function heartbeatPath(file: string): string {
  return file.replace(/jsonl$/, 'beat');
}

export function lastSignOfLife({ path, header }: JournalFile<unknown, unknown>): number {
  return Math.max(modifiedAt(path), header?.time ?? 0, Number(readTail(heartbeatPath(path))) || 0);
}

/** Asks the kernel if the writer is on this host; elsewhere, trusts a heartbeat no older than `timeoutMs`. */
export function seemsLive(file: JournalFile<unknown, unknown>, timeoutMs: number): boolean {
  if (file.closed) return false;
  const silence = () => Date.now() - lastSignOfLife(file);
  if (!file.header) return silence() < HEADER_DELAY_MS;
  return isAlive(file.header.process) ?? silence() < 2 * HEARTBEAT_MS + timeoutMs;
}

export class JournalWriter<Entry> {
  private hasHeartbeat = false;
  private wasPassedOver = false;
  private lastBeat = Date.now();
  private readonly timer = setInterval(this.beat.bind(this), HEARTBEAT_MS).unref();

  /** Undefined if another writer took that journal file first. */
  static take<Entry>(journal: string, number: number, header: object): JournalWriter<Entry> | undefined {
    const path = journalFilePath(journal, number);
    const fd = createExclusively(path);
    if (fd === undefined) return undefined;
    const file = new GrowingFile(fd, path);
    try {
      file.write(`${JSON.stringify({ type: 'open', ...header, process: identify(), time: Date.now() })}\n`);
    } catch (error) {
      // Left empty, it would keep the next writer waiting.
      rmSync(path, { force: true });
      throw error;
    }
    return new JournalWriter(file, journalFilePath(journal, number + 1));
  }

  private constructor(
    private readonly file: GrowingFile,
    private readonly nextPath: string,
  ) {}

  get path(): string {
    return this.file.path;
  }

  isSuperseded(): boolean {
    return exists(this.nextPath);
  }

  /** False if another writer took over while this one was suspended. Cheap enough to ask before every command. */
  isStillTheWriter(): boolean {
    this.checkAfterLapse();
    return !this.wasPassedOver;
  }

  write(entry: Entry): void {
    this.file.write(`${JSON.stringify(entry)}\n`);
  }

  /** Resolves once all that was written would survive this host. */
  flush(): Promise<void> {
    return this.file.flush();
  }

  close(): void {
    clearInterval(this.timer);
    this.file.write(CLOSE);
    this.file.close();
    if (this.hasHeartbeat) writing(this.path, () => rmSync(heartbeatPath(this.path), { force: true }));
  }

  private beat(): void {
    this.checkAfterLapse();
    this.lastBeat = Date.now();
    // Workers of earlier releases look only at the mtime.
    futimes(this.file.fd, new Date(), new Date(), () => undefined);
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

export function isTaken(file: JournalFile<unknown, unknown> | undefined): boolean {
  return file !== undefined && seemsLive(file, 60_000);
}

/** Waits until the last writer has closed its file or has died, and becomes the next. */
export async function takeInTurn<Entry>(
  journal: string,
  header: object,
  signal?: AbortSignal,
  onWait?: (holder?: ProcessId) => void,
): Promise<JournalWriter<Entry>> {
  for (let tries = 0; ; tries++) {
    signal?.throwIfAborted();
    const files = readJournal(journal);
    const writer = isTaken(files.at(-1))
      ? undefined
      : JournalWriter.take<Entry>(journal, files.length + 1, header);
    if (writer) return writer;
    if (tries === 20) onWait?.(files.at(-1)?.header?.process);
    await pause(tries < 20 ? 100 : 500, signal);
  }
}
