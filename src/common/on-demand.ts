import type * as Crypto from 'node:crypto';
import { createRequire } from 'node:module';
import type * as Threads from 'node:worker_threads';

interface Modules {
  'node:crypto': typeof Crypto;
  'node:worker_threads': typeof Threads;
}

/** Loads a part of Node at its first use. Most workers need none of these, and start sooner without. */
export function onDemand<Name extends keyof Modules>(name: Name): Modules[Name] {
  return createRequire(process.execPath)(name) as Modules[Name];
}
