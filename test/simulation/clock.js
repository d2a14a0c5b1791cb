// Simulated time, and seeded chance.
import { setImmediate } from 'node:timers/promises';

export class Clock {
  now = Date.UTC(2026, 0, 1);
  /** The next one is last. */
  #events = [];

  after(milliseconds, action) {
    const event = { time: this.now + Math.max(0, Math.ceil(milliseconds)), action };
    const place = this.#events.findLastIndex(({ time }) => time > event.time) + 1;
    this.#events.splice(place, 0, event);
    return () => (event.action = undefined);
  }

  sleep(milliseconds) {
    return new Promise((resolve) => this.after(milliseconds, resolve));
  }

  /** All the promises that one event sets going have settled before the next. */
  async runUntil(isOver) {
    for (await setImmediate(); !isOver() && this.#events.length > 0;) {
      const { time, action } = this.#events.pop();
      this.now = time;
      if (!action) continue;
      action();
      await setImmediate();
    }
  }
}

export class Chance {
  #state;

  constructor(seed) {
    this.#state = Math.imul(seed, 0x9e3779b1);
  }

  /** From 0 up to 1. The generator is Mulberry32. */
  next() {
    let mixed = (this.#state = (this.#state + 0x6d2b79f5) | 0);
    mixed = Math.imul(mixed ^ (mixed >>> 15), mixed | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  }

  of(probability) {
    return this.next() < probability;
  }

  between(least, most) {
    return least + Math.floor(this.next() * (most - least + 1));
  }

  pick(items) {
    return items[this.between(0, items.length - 1)];
  }
}
