import { Queue } from '../../common/collections.js';

/** Hands out the numbers 1 to `size`, first come first served. */
export class Semaphore {
  private readonly free: number[];
  private readonly waiting = new Queue<(number: number) => void>();

  constructor(size: number) {
    this.free = Array.from({ length: size }, (_, index) => size - index);
  }

  async acquire(): Promise<number> {
    return this.free.pop() ?? new Promise((resolve) => this.waiting.push(resolve));
  }

  release(number: number): void {
    const next = this.waiting.shift();
    if (next) next(number);
    else this.free.push(number);
  }
}
