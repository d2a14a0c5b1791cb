/** Hands items over one by one, first come first served. Each side waits for the other. */
export class Channel<T> {
  private readonly offers: (() => T)[] = [];
  private readonly takers: ((item?: T) => void)[] = [];
  private isClosed = false;

  put(item: T): Promise<void> {
    return new Promise((resolve) => {
      const handOver = () => (resolve(), item);
      const taker = this.takers.shift();
      if (taker) taker(handOver());
      else this.offers.push(handOver);
    });
  }

  /** Undefined once it is closed. */
  async take(): Promise<T | undefined> {
    const handOver = this.offers.shift();
    if (handOver) return handOver();
    return this.isClosed ? undefined : new Promise((resolve) => this.takers.push(resolve));
  }

  close(): void {
    this.isClosed = true;
    for (const taker of this.takers.splice(0)) taker();
  }
}
