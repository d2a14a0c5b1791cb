// Starting a shell costs as much as several short commands. So the first slot works alone for a moment, and a
// batch of such commands needs no other shell. The moment follows what the first shell cost on this node.
const SHELL_STARTS = 8;
const MOST_MS = 1000;

export class HeadStart {
  private timer?: NodeJS.Timeout;

  /** A first command that waits for something, such as setup, gets no head start. */
  constructor(private readonly end: () => void) {
    this.timer = setTimeout(end);
  }

  afterFirstShell(costMs: number): void {
    clearTimeout(this.timer);
    this.timer = setTimeout(this.end, Math.min(costMs * SHELL_STARTS, MOST_MS));
  }
}
