/** Hands out the numbers 1 to `size`, first come first served. */
export class Semaphore {
  private readonly free: number[] = [];
  private issued = 0;
  private readonly waiting = new Map<number, (ticket: number) => void>();
  private served = 0;

  constructor(private size: number) {}

  acquire(): Promise<number> {
    const ticket = this.free.pop() ?? (this.issued < this.size ? ++this.issued : undefined);
    if (ticket !== undefined) return Promise.resolve(ticket);
    return new Promise((resolve) => this.waiting.set(this.served + this.waiting.size, resolve));
  }

  release(ticket: number): void {
    const next = this.waiting.get(this.served);
    if (!next) {
      this.free.push(ticket);
      return;
    }
    this.waiting.delete(this.served++);
    next(ticket);
  }

  widen(size: number): void {
    this.size = size;
    while (this.waiting.size > 0 && this.issued < size) this.release(++this.issued);
  }
}
