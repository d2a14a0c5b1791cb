// Prints what the commands of a local run print: each one's whole, in the order of the plan, and the first as it comes.
import type { Stream } from '../common/events.js';
import { clearSpool, SpoolReader, STREAMS } from '../record/formats/spool.js';
import type { RunPaths } from '../record/paths.js';

const LOOK_MS = 100;

/** Resolves when the piece has been taken. */
export type OutputSink = (piece: Buffer, stream: Stream) => Promise<void>;

export class OutputPrinter {
  private readonly ended = new Set<number>();
  private hasWorkerEnded = false;
  private wake?: () => void;

  constructor(
    private readonly paths: RunPaths,
    private readonly sink: OutputSink,
  ) {
    clearSpool(paths);
  }

  noteEnd(command: number): void {
    this.ended.add(command);
    this.wake?.();
  }

  /** Resolves when the `worker` has ended and all has been printed. */
  async printAll(commands: number[], worker: Promise<void>): Promise<void> {
    const working = worker.finally(() => {
      this.hasWorkerEnded = true;
      this.wake?.();
    });
    await Promise.all([working, this.printInTurn(commands)]);
    clearSpool(this.paths);
  }

  private async printInTurn(commands: number[]): Promise<void> {
    for (const command of commands) {
      const readers = STREAMS.map((stream) => new SpoolReader(this.paths, command, stream));
      for (let hasEnded = false; !hasEnded;) {
        // Asked before reading, so that the last reading has all.
        hasEnded = this.hasEnded(command);
        for (const reader of readers) {
          for (const piece of reader.fresh()) await this.sink(piece, reader.stream);
        }
        if (!this.hasEnded(command)) await this.untilNews();
      }
      for (const reader of readers) reader.remove();
    }
  }

  private hasEnded(command: number): boolean {
    return this.hasWorkerEnded || this.ended.has(command);
  }

  private async untilNews(): Promise<void> {
    let timer: NodeJS.Timeout | undefined;
    await new Promise<void>((resolve) => {
      [this.wake, timer] = [resolve, setTimeout(resolve, LOOK_MS)];
    });
    clearTimeout(timer);
  }
}
