import { Queue } from '../../common/collections.js';

/** Hands items over one by one. Each side waits for the other. */
export class Channel<T> {
  private readonly offers = new Queue<() => T>();
  private readonly takers = new Queue<(item?: T) => void>();
  private isClosed = false;

  put(item: T): Promise<void> {
    return new Promise((resolve) => {
      const handOver = () => (resolve(), item);
      const taker = this.takers.shift();
      if (taker) taker(handOver());
      else this.offers.push(handOver);
    });
  }

  async take(): Promise<T | undefined> {
    const handOver = this.offers.shift();
    if (handOver ?? this.isClosed) return handOver?.();
    return new Promise((resolve) => this.takers.push(resolve));
  }

  close(): void {
    this.isClosed = true;
    for (let taker; (taker = this.takers.shift());) taker();
  }
}
