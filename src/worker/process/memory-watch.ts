// When a job nears its limit of memory, the scheduler would kill all its commands. This stops only the one that is
// furthest over its share.
import { sum } from '../../common/collections.js';
import { proportionalBytes, residentBytes } from './memory-use.js';

const NEAR_LIMIT = 0.9;
/** About how fast a program can take memory. The nearer the limit, the sooner the next look. */
const MEGABYTES_PER_MS = 2;
const [QUICKEST_MS, SLOWEST_MS] = [25, 1000];
const NOTE_MS = 10_000;

export interface WatchedCommand {
  command: number;
  /** 0 if it has no share, and is only measured. */
  megabytes: number;
  pids(): number[];
  /** Is told how large it was. */
  stop(megabytes: number): void;
}

export type LastSizes = [command: number, megabytes: number][];

export class MemoryWatch {
  private readonly commands = new Set<WatchedCommand>();
  private timer?: NodeJS.Timeout;
  private noted = { time: 0, total: 0, commands: '' };

  /** `note` is given the sizes now and then, in case the job is killed anyway. */
  constructor(
    private readonly limit: number,
    private readonly note: (sizes: LastSizes) => void,
  ) {}

  /** Gives a function that ends the watch. */
  add(watched: WatchedCommand): () => void {
    this.commands.add(watched);
    this.timer ??= setTimeout(() => this.look(), this.delayAt(0)).unref();
    return () => this.commands.delete(watched);
  }

  private look(): void {
    const cpuBefore = process.cpuUsage();
    const measure = (bytesOf: (pids: number[]) => number) =>
      [...this.commands].map((watched) => ({ watched, used: Math.round(bytesOf(watched.pids()) / 2 ** 20) }));
    const totalOf = (sizes: { used: number }[]) =>
      sum(sizes, ({ used }) => used) + residentBytes([process.pid]) / 2 ** 20;
    let sizes = measure(residentBytes);
    const mayStop = sizes.some(({ watched, used }) => watched.megabytes > 0 && used > watched.megabytes);
    if (mayStop && totalOf(sizes) > NEAR_LIMIT * this.limit) sizes = measure(proportionalBytes);
    const total = totalOf(sizes);

    const overBy = ({ watched, used }: (typeof sizes)[number]) =>
      watched.megabytes > 0 ? used - watched.megabytes : 0;
    const [worst] = sizes.toSorted((a, b) => overBy(b) - overBy(a));
    if (worst && overBy(worst) > 0 && total > NEAR_LIMIT * this.limit) {
      this.commands.delete(worst.watched);
      worst.watched.stop(worst.used);
    } else {
      this.noteIfNews(
        sizes.map(({ watched, used }) => [watched.command, used]),
        total,
      );
    }

    // Looks may take a tenth of a CPU. By the clock, a busy node would make them rare just when they are needed.
    const { user, system } = process.cpuUsage(cpuBefore);
    const delay = Math.max(this.delayAt(total), Math.min((10 * (user + system)) / 1000, SLOWEST_MS));
    this.timer = this.commands.size > 0 ? setTimeout(() => this.look(), delay).unref() : undefined;
  }

  private delayAt(total: number): number {
    return Math.max(QUICKEST_MS, Math.min((NEAR_LIMIT * this.limit - total) / MEGABYTES_PER_MS, SLOWEST_MS));
  }

  /** Each note is a call of the file server, and a job that is far from its limit needs none. */
  private noteIfNews(sizes: LastSizes, total: number): void {
    const commands = sizes.map(([command]) => command).join();
    const isOld =
      commands !== this.noted.commands && Date.now() - this.noted.time > (total > this.limit ? 0 : NOTE_MS);
    if (total < this.limit / 2 || sizes.length === 0 || !(isOld || total > 1.1 * this.noted.total)) return;
    this.noted = { time: Date.now(), total, commands };
    this.note(sizes);
  }
}
