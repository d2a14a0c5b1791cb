// Follows the journals of the other workers, of every pool of the run.
import { type BatchEntry, type BatchJournalFile, epochOf } from '../../../record/formats/batch-journal.js';
import type { PoolSpec } from '../../../record/formats/job-spec.js';
import { seemsLive } from '../../../record/formats/journal.js';
import type { RunPaths } from '../../../record/paths.js';
import { journalFileName } from '../../../record/formats/worker-journal.js';
import { listFolder, readBytes } from '../../../record/shared-files.js';

const CHUNK_BYTES = 1 << 20;
/** One brief look in this many also reads a peer that is not known to matter. */
const LOOKS_FOR_ONE_OTHER = 4;

type Header = NonNullable<BatchJournalFile['header']>;
type Line = BatchEntry | (Header & { type: 'open' }) | { type: 'preparing' | 'left' | 'close' };

interface Peer {
  path: string;
  header?: Header;
  position: number;
  /** How many more entries are old news. */
  toSkip: number;
  /** The commands that it was last seen to run, with the epochs of those attempts. */
  running: Map<number, number>;
  isPreparing?: boolean;
}

export class Peers {
  private readonly known = new Set<string>();
  /** Those that may write more. The one that was read longest ago is first. */
  private readonly open = new Set<Peer>();
  private briefLooks = 0;

  /** `hear` is given each entry that they record. */
  constructor(
    private readonly paths: RunPaths,
    private readonly seen: PoolSpec['seen'],
    ownFile: string,
    private readonly hear: (entry: BatchEntry, node: string, epoch: number) => void,
  ) {
    this.known.add(ownFile);
  }

  readAll(): void {
    this.findNew();
    for (const peer of [...this.open]) this.read(peer);
  }

  /**
   * Costs the same however many peers there are: it reads one that runs an awaited command, and follows what that
   * sets free.
   */
  readBriefly(isAwaited: (command: number) => boolean): void {
    const awaitedOf = ({ running }: Peer) => [...running.keys()].filter(isAwaited);
    const holders = () => [...this.open].filter((peer) => awaitedOf(peer).length > 0);
    if (holders().length === 0 || ++this.briefLooks % LOOKS_FOR_ONE_OTHER === 0) {
      this.findNew();
      const other = [...this.open].find((peer) => awaitedOf(peer).length === 0);
      if (other) this.read(other);
    }
    for (const read = new Set<Peer>(); ;) {
      const holder = holders().find((peer) => !read.has(peer));
      if (!holder) return;
      const awaited = awaitedOf(holder);
      this.read(holder);
      read.add(holder);
      if (awaited.every((id) => holder.running.has(id))) return;
      // What is awaited next may have run anywhere, and long ago.
      if (holders().length === 0) this.readAll();
    }
  }

  /** Whether a live worker in that task of the scheduler's is at work. While one is, only that one is read. */
  isAnyBusyIn(task: string | undefined): boolean {
    const siblings = () => [...this.open].filter(({ header }) => !header || header.id === task);
    const wasBusy = ({ running, isPreparing }: Peer) => running.size > 0 || isPreparing === true;
    const isBusy = (peer: Peer) => {
      this.read(peer);
      const { path, header } = peer;
      const isAtWork = header?.id === task && wasBusy(peer) && this.open.has(peer);
      return isAtWork && seemsLive({ path, header, entries: [], closed: false }, 0);
    };
    if (siblings().filter(wasBusy).some(isBusy)) return true;
    this.findNew();
    return siblings().some(isBusy);
  }

  private findNew(): void {
    for (const file of listFolder(this.paths.workers)) {
      const name = journalFileName(file);
      if (name === file || this.known.has(name) || this.seen[name] === null) continue;
      this.known.add(name);
      const path = `${this.paths.workers}/${file}`;
      this.open.add({
        path,
        position: 0,
        toSkip: this.seen[name] ?? 0,
        running: new Map(),
      });
    }
  }

  private read(peer: Peer): void {
    this.open.delete(peer);
    this.open.add(peer);
    for (const line of this.newLines(peer)) {
      peer.isPreparing = line.type === 'preparing';
      if (line.type === 'open') peer.header = line;
      else if (line.type === 'preparing') continue;
      else if (!('command' in line)) this.open.delete(peer);
      else {
        const { job = 0, node = '' } = peer.header ?? {};
        const epoch = peer.running.get(line.command) ?? job;
        if (line.type === 'start') peer.running.set(line.command, epochOf(line, job));
        else peer.running.delete(line.command);
        if (peer.toSkip-- <= 0) this.hear(line, node, epoch);
      }
    }
  }

  private *newLines(peer: Peer): Generator<Line> {
    for (let isAtEnd = false; !isAtEnd;) {
      const bytes = readBytes(peer.path, peer.position, CHUNK_BYTES) ?? Buffer.alloc(0);
      const whole = bytes.lastIndexOf(10) + 1;
      if (whole === 0) return;
      let lines;
      try {
        lines = JSON.parse(`[${bytes.toString('utf8', 0, whole - 1).replaceAll('\n', ',')}]`) as Line[];
      } catch {
        // NFS can show zeros where data is still on its way. It is read again next time.
        return;
      }
      peer.position += whole;
      isAtEnd = bytes.length < CHUNK_BYTES;
      yield* lines;
    }
  }
}
