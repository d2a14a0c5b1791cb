// A scheduler may suspend a job for hours, to let another have its node.
import { readProcess } from '../../common/processes.js';
import { eventually } from '../../common/time.js';
import { findMembers, signalAll, type Tree } from './process-tree.js';

const STEP_MS = 250;

/** Like `setTimeout`, but time for which the worker stood still does not count. Gives a function that cancels it. */
export function afterActiveTime(milliseconds: number, callback: () => void): () => void {
  let timer: NodeJS.Timeout;
  const countDown = (left: number) => {
    const began = performance.now();
    const step = () => {
      const rest = left - Math.min(performance.now() - began, 2 * STEP_MS);
      if (rest > 0) countDown(rest);
      else callback();
    };
    timer = setTimeout(step, Math.min(left, STEP_MS));
  };
  countDown(milliseconds);
  return () => clearTimeout(timer);
}

/**
 * Keeps the commands stopped for as long as the worker is. PBS and Grid Engine suspend only the worker's session or
 * process group, and no process can catch its own SIGSTOP, so the worker's guard calls this.
 */
export async function suspendAlongWith(worker: number, trees: Tree[]): Promise<void> {
  const stopped = new Set<number>();
  // One of them may have been starting another.
  for (let found = [0]; found.length > 0;) {
    found = findMembers(trees, true).filter((pid) => !stopped.has(pid));
    signalAll(found, 'SIGSTOP');
    for (const pid of found) stopped.add(pid);
  }
  await eventually(() => !readProcess(worker)?.isStopped, Infinity);
  signalAll([...stopped], 'SIGCONT');
}
