import { groupBy } from '../../common/collections.js';
import type { TaskState } from '../../record/rules/states.js';
import { isQueued, type Snapshot } from '../observe/snapshot.js';
import type { Session } from '../session.js';

/** Cancels tasks, the latest jobs first: one that waits for another's end would otherwise start. */
export async function cancelTasks(
  tasks: TaskState[],
  snapshot: Snapshot,
  session: Session,
  only?: 'pending',
): Promise<void> {
  const queuedByJob = groupBy([...snapshot.tasks, ...snapshot.followUps].filter(isQueued), ({ job }) => job);
  const latestFirst = tasks.toSorted((a, b) => b.job.number - a.job.number);
  for (const alike of groupBy(
    latestFirst,
    ({ job }) => `${job.scheduler} ${job.receipt?.cluster}`,
  ).values()) {
    const ids = [...groupBy(alike, ({ job }) => job)].flatMap(([job, own]) =>
      own.length === queuedByJob.get(job)?.length
        ? (job.receipt?.id ?? [])
        : own.flatMap(({ id }) => id ?? []),
    );
    const job = alike[0]?.job;
    if (job) {
      await (
        await session.schedulerFor({ ...snapshot.settings, scheduler: job.scheduler })
      ).cancel(ids, job.receipt?.cluster, only);
    }
  }
}
