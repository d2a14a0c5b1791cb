import { Worker } from 'node:worker_threads';
import { messageOf } from './errors.js';
import type { RunEvent } from './events.js';

const TIMEOUT_MS = 5000;

const THREAD = `
  const { parentPort, workerData } = require('node:worker_threads');
  const report = (error) => parentPort.postMessage(String(error?.message ?? error));
  process.on('uncaughtException', report);
  let listener;
  let queue = import(require('node:url').pathToFileURL(workerData)).then((module) => {
    if (typeof module.default !== 'function') throw new Error('its default export is not a function');
    listener = module.default;
  }).catch(report);
  parentPort.on('message', (event) => {
    queue = queue.then(() => (event ? listener?.(event) : parentPort.close())).catch(report);
  });
`;

export interface Plugins {
  send(event: RunEvent): void;
  /** Lets them finish, for a few seconds at most. */
  close(): Promise<void>;
}

/** Each plugin gets a thread, so that one that throws, hangs or exits cannot touch the run. */
export function startPlugins(paths: string[], report: (message: string) => void): Plugins {
  const threads = paths.map((path) => {
    const thread = new Worker(THREAD, { eval: true, workerData: path, stdout: true, execArgv: [] });
    // Standard output belongs to the scraped lines and to JSON.
    thread.stdout.pipe(process.stderr, { end: false });
    const reported = new Set<string>();
    const failed = (error: unknown) => {
      const message = `plugin ${path} failed: ${messageOf(error)}`;
      if (!reported.has(message) && reported.size < 10) report(message);
      reported.add(message);
    };
    thread.on('message', failed).on('error', failed);
    return { thread, exited: new Promise((resolve) => thread.once('exit', resolve)) };
  });
  return {
    send(event) {
      for (const { thread } of threads) thread.postMessage(event);
    },
    async close() {
      const deadline = setTimeout(() => {
        for (const { thread } of threads) void thread.terminate();
      }, TIMEOUT_MS);
      for (const { thread } of threads) thread.postMessage(null);
      await Promise.all(threads.map(({ exited }) => exited));
      clearTimeout(deadline);
    },
  };
}
