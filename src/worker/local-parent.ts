import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { tolerantly } from '../common/errors.js';
import type { Emit, EventBody } from '../common/events.js';
import { replaceFile, touch } from '../record/files.js';
import type { RunPaths } from '../record/paths.js';
import { exists } from '../record/shared-files.js';
import { HEARTBEAT_MS } from '../record/formats/journal.js';

const TICK_MS = 100;
/** Each look is a call of the file server. */
const CANCEL_LOOK_MS = 500;

export interface Parent {
  /** Stands in for a scheduler's job id. */
  id: string;
  /** The numbers of the jobs to run, as ranges. */
  jobs: string;
  emit: Emit;
  flush(): Promise<void>;
}

/**
 * In a local run the worker is the child of the command that the user typed. It starts when told its
 * jobs, sends its events up as lines of JSON lists, and stops when its parent goes or the run is cancelled.
 */
export async function attachToParent(paths: RunPaths, stopper: AbortController): Promise<Parent> {
  const id = `local-${process.pid}`;
  const stop = () => {
    stopper.abort();
  };
  process.stdout.on('error', stop);
  process.stdin.on('end', stop).on('error', stop);
  const lines = createInterface(process.stdin);
  const [jobs] = (await once(lines, 'line', { signal: stopper.signal })) as [string];

  const pending: EventBody[] = [];
  const flush = () =>
    new Promise<void>((resolve) =>
      process.stdout.write(`${JSON.stringify(pending.splice(0))}\n`, () => {
        resolve();
      }),
    );
  setInterval(() => {
    if (pending.length > 0) void flush();
  }, TICK_MS);
  setInterval(() => {
    if (tolerantly(() => exists(paths.cancelled))) stop();
  }, CANCEL_LOOK_MS);
  setInterval(touch, HEARTBEAT_MS, paths.heartbeat);
  process.on('exit', () => signOff(paths, id));
  return { id, jobs, emit: (event) => pending.push(event), flush };
}

/** Spares watchers on other hosts from waiting for the heartbeat to stop. */
function signOff(paths: RunPaths, id: string): void {
  try {
    replaceFile(paths.heartbeat, id);
  } catch {
    // The disk is full, and they will have to wait.
  }
}
