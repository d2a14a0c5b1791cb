// Follows the journals of the other workers, of every pool of the run.
import type { BatchEntry, BatchHeader } from '../../../record/batch-journal.js';
import { listFolder, readBytes } from '../../../record/files.js';
import type { PoolSpec } from '../../../record/job-spec.js';
import type { RunPaths } from '../../../record/paths.js';
import { turnName } from '../../../record/pool/journals.js';

const CHUNK_BYTES = 1 << 20;

type Line = BatchEntry | (BatchHeader & { type: 'open' }) | { type: 'left' | 'close' };

interface Peer {
  node: string;
  position: number;
  /** How many more entries are old news. */
  toSkip: number;
  isClosed: boolean;
}

export class Peers {
  private readonly peers = new Map<string, Peer>();

  constructor(
    private readonly paths: RunPaths,
    private readonly seen: PoolSpec['seen'],
    private readonly ownTurn: string,
  ) {}

  /** What they have recorded since the last call. */
  *news(): Generator<[entry: BatchEntry, node: string]> {
    for (const file of listFolder(this.paths.workers)) {
      const name = turnName(file);
      if (name === file || name === this.ownTurn || this.seen[name] === null) continue;
      const peer = this.peers.get(name) ?? {
        node: '',
        position: 0,
        toSkip: this.seen[name] ?? 0,
        isClosed: false,
      };
      this.peers.set(name, peer);
      for (const line of peer.isClosed ? [] : this.newLines(`${this.paths.workers}/${file}`, peer)) {
        if (line.type === 'open') peer.node = line.node;
        else if (!('command' in line)) peer.isClosed = true;
        else if (peer.toSkip-- <= 0) yield [line, peer.node];
      }
    }
  }

  private *newLines(path: string, peer: Peer): Generator<Line> {
    for (;;) {
      const bytes = readBytes(path, peer.position, CHUNK_BYTES);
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
      yield* lines;
    }
  }
}
