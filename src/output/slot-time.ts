import { largest } from '../common/collections.js';
import type { WorkerJournalFile } from '../record/formats/worker-journal.js';
import type { TaskState } from '../record/rules/states.js';

/** The share of their slots' time that a pool's workers spent on commands. */
export function slotTimeUsed(workers: TaskState[], journalFiles: WorkerJournalFile[]): number | undefined {
  const procs = new Map(workers.map(({ job }) => [job.number, job.room?.cpus ?? job.request.procs]));
  const running = new Set(
    workers.flatMap(({ phase, workerFiles = [] }) => (phase === 'running' ? workerFiles : [])),
  );
  let [busy, had] = [0, 0];
  for (const journalFile of journalFiles) {
    const { header, entries, departure } = journalFile;
    if (!header || !procs.has(header.job)) continue;
    const timeOf = (entry: (typeof entries)[number]) => ('time' in entry ? entry.time : 0);
    const end =
      departure?.time ??
      (running.has(journalFile) ? Date.now() : Math.max(header.time, largest(entries, timeOf)));
    had += (end - header.time) * (procs.get(header.job) ?? 1);
    // A command that states its needs takes as many slots as it has CPUs.
    const widths = new Map<number, number>();
    for (const entry of entries) {
      if (entry.type === 'start') widths.set(entry.command, entry.share?.cpus ?? 1);
      if ('time' in entry) {
        busy += (end - entry.time) * (widths.get(entry.command) ?? 1) * (entry.type === 'start' ? 1 : -1);
      }
    }
  }
  return had > 0 ? Math.min(1, busy / had) : undefined;
}
