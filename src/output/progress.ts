import type { Ora } from 'ora';
import { codeOf } from '../common/errors.js';
import type { Counts, RunEvent, Stream } from '../common/events.js';
import { loadOra } from '../common/libraries.js';
import { formatProblem } from './problems.js';
import { formatBar, formatCounts } from './status.js';
import { printable, styleOf } from './style.js';

const PLAIN_INTERVAL_MS = 10_000;
const LIVE_INTERVAL_MS = 80;
const LABELS: Record<string, string> = { slurm: 'Slurm', pbs: 'PBS', sge: 'SGE' };

/** Tells a run's events as they come: the scraped lines on standard output, all else on standard error. */
export class Narrator {
  readonly style = styleOf(process.stderr);
  /** The run that the last event was about. */
  run?: string;
  /** Standard output is taken by one document. */
  quiet = false;
  /** The commands' own output is printed, and a line of progress would land in the middle of it. */
  hidesProgress = false;
  /** Why some of the commands' output could not be printed. */
  outputError?: Error;
  private spinner?: Ora;
  private counts: Counts = {};
  private shown = '';
  private timer?: NodeJS.Timeout;
  private readonly broken = new Set<Stream>();
  private readonly said = new Set<string>();

  readonly onEvent = (event: RunEvent): void => {
    this.run = event.run || undefined;
    if (event.type === 'job_submitted' && LABELS[event.scheduler] && !this.quiet) {
      this.spinner?.clear();
      process.stdout.write(
        `Submitting job ${event.script}\n\tWith ${LABELS[event.scheduler]} jobid ${event.id}\n`,
      );
    }
    if (event.type === 'notice') this.sayOnce(printable(event.message));
    if (event.type === 'warning') this.sayOnce(formatProblem(this.style, 'warning', event.problem ?? event));
    if (event.type === 'progress' && !this.hidesProgress) {
      this.counts = event.counts;
      this.timer ??= setInterval(
        this.showProgress.bind(this),
        this.style.live ? LIVE_INTERVAL_MS : PLAIN_INTERVAL_MS,
      ).unref();
    }
  };

  readonly onOutput = async (piece: Buffer, stream: Stream): Promise<void> => {
    if (this.quiet || this.broken.has(stream)) return;
    const error = await new Promise<Error | null | undefined>((resolve) =>
      process[stream].write(piece, resolve),
    );
    if (!error) return;
    this.broken.add(stream);
    // The reader of `| head` has all that it wants.
    if (codeOf(error) !== 'EPIPE') this.outputError = error;
  };

  say(text: string): void {
    this.spinner?.clear();
    process.stderr.write(`${text}\n`);
  }

  /** A site's banner comes with every submission. */
  sayOnce(text: string): void {
    if (text && !this.said.has(text)) this.say(text);
    this.said.add(text);
  }

  stop(): void {
    clearInterval(this.timer);
    this.spinner?.stop();
    this.spinner = this.timer = undefined;
  }

  private showProgress(): void {
    const text = formatCounts(this.style, this.counts);
    if (text === this.shown) return;
    this.shown = text;
    if (!this.style.live) {
      this.say(text);
      return;
    }
    // `discardStdin` would delay Ctrl-C, and a hidden cursor would stay hidden after kill -9.
    this.spinner ??= loadOra()({ discardStdin: false, hideCursor: false, isEnabled: true });
    this.spinner.start(`${formatBar(this.style, this.counts)} ${text}`);
  }
}
