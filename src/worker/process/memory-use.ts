// How much memory some processes use. The sum of their resident sizes counts each shared page once for every one of
// them, as with the forks of a data loader. The kernel can divide such pages fairly, but that takes it longer.
import { largest, sum } from '../../common/collections.js';
import { readProc } from '../../common/processes.js';

/** Below this, the difference does not matter. */
const WORTH_DIVIDING_BYTES = 64 << 20;

const kilobytesIn = (text: string, field: string) =>
  Number(new RegExp(`^${field}:\\s*(\\d+)`, 'm').exec(text)?.[1]);

/** Quick, and never too low. */
export function residentBytes(pids: number[]): number {
  return 1024 * sum(pids, (pid) => kilobytesIn(readProc(`${pid}/status`), 'VmRSS') || 0);
}

/** Without the pages of files, which the kernel can drop. Before Linux 5.3 the shared pages may not be divided. */
export function proportionalBytes(pids: number[]): number {
  return (
    1024 * sum(pids, (pid) => ownKilobytes(readProc(`${pid}/smaps_rollup`), () => readProc(`${pid}/status`)))
  );
}

/** Takes the text of a process's `smaps_rollup`, which is missing before Linux 4.14, and of its `status`. */
export function ownKilobytes(rollup: string, readStatus: () => string): number {
  const divided = kilobytesIn(rollup, 'Pss_Anon') + kilobytesIn(rollup, 'Pss_Shmem');
  if (divided >= 0) return divided;
  const status = readStatus();
  const anonymous = kilobytesIn(rollup, 'Anonymous') || kilobytesIn(status, 'RssAnon');
  const undivided = anonymous + (kilobytesIn(status, 'RssShmem') || 0);
  // Each of the two counts something too much: the one shared pages, and the other the pages of files.
  const bounds = [undivided, kilobytesIn(rollup, 'Pss'), kilobytesIn(status, 'VmRSS')].filter(
    (each) => each >= 0,
  );
  return bounds.length > 0 ? Math.min(...bounds) : 0;
}

/** The most that they are known to have used. A single process's own peak catches what happened between two samples. */
export function peakBytes(pids: number[], soFar: number): number {
  const highWater = 1024 * largest(pids, (pid) => kilobytesIn(readProc(`${pid}/status`), 'VmHWM') || 0);
  const [peak, resident] = [Math.max(soFar, highWater), residentBytes(pids)];
  if (resident <= peak) return peak;
  return Math.max(peak, resident - highWater < WORTH_DIVIDING_BYTES ? resident : proportionalBytes(pids));
}

/** Far quicker than a list of all processes, but it misses orphans and the children of threads. */
export function descendantsOf(leader: number): number[] {
  const pids = [leader];
  for (const pid of pids) {
    pids.push(...readProc(`${pid}/task/${pid}/children`).split(' ').filter(Boolean).map(Number));
  }
  return pids.slice(1);
}
