import { setImmediate, setTimeout } from 'node:timers/promises';

/** Sleeps, and wakes early and quietly when `signal` aborts. */
export async function pause(milliseconds: number, signal?: AbortSignal): Promise<void> {
  await setTimeout(milliseconds, undefined, { signal }).catch(() => undefined);
}

/** Polls, ever more slowly, until the condition holds or the time is up. Says whether it held. */
export async function eventually(
  condition: () => boolean | Promise<boolean>,
  milliseconds: number,
  signal?: AbortSignal,
): Promise<boolean> {
  const deadline = Date.now() + milliseconds;
  for (let interval = 20; !(await condition()); interval = Math.min(interval * 1.5, 1000)) {
    if (Date.now() >= deadline || signal?.aborted) return false;
    await pause(Math.min(interval, deadline - Date.now()), signal);
  }
  return true;
}

/** Sleeps without letting anything else run, for code that cannot be asynchronous. */
export function block(milliseconds: number): void {
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, milliseconds);
}

/** For long work: awaiting what this gives lets a signal be heard now and then, and throws if one has come. */
export function breather(signal: AbortSignal): () => Promise<void> | undefined {
  let next = 0;
  const breathe = async () => {
    // One turn may come before the loop has looked for signals.
    await setImmediate();
    await setImmediate();
    signal.throwIfAborted();
    next = Date.now() + 50;
  };
  return () => (Date.now() >= next ? breathe() : undefined);
}
