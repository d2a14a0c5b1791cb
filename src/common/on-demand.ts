import type * as Crypto from 'node:crypto';
import type * as Readline from 'node:readline';
import type * as Threads from 'node:worker_threads';

interface Modules {
  'node:crypto': typeof Crypto;
  'node:readline': typeof Readline;
  'node:worker_threads': typeof Threads;
}

/** Loads a part of Node at its first use. Most workers need none of these, and start sooner without. */
export function onDemand<Name extends keyof Modules>(name: Name): Modules[Name] {
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- import() would load the ES module loader too
  return require(name) as Modules[Name];
}
