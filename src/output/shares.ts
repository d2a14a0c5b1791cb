// What one command gets, and what it used.
import { byId, groupBy, idsOf, largest, unique } from '../common/collections.js';
import { describeDuration, plural, someOf } from '../common/words.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import type { Reconciled } from '../control/reconcile.js';
import { stagesWith } from '../plan/written-stages.js';
import type { Job, JobIntent } from '../record/formats/ledger-entries.js';
import { isLaidOutForOneCommand, tasksOfJob } from '../settings/ranks.js';
import { type Share, shareOf } from '../settings/requests.js';
import { formatSize, toMegabytes } from '../settings/units.js';
import { clip } from './style.js';

const MOST_LINES = 20;

/** `4 CPUs, 500M to 2G`, or `8 ranks of 1 CPU` */
export function describeShares(shares: Share[]): string {
  const range = (amountOf: (share: Share) => number, show: (amount: number) => string, showLeast = show) => {
    const most = largest(shares, amountOf);
    const least = shares.reduce((low, share) => Math.min(low, amountOf(share) || most), most);
    return most > 0 && (least < most ? `${showLeast(least)} to ${show(most)}` : show(most));
  };
  const ranks = range(
    ({ ranks = 0 }) => ranks,
    (count) => plural(count, 'rank'),
    String,
  );
  const cpus = range(
    ({ cpus, ranks = 1 }) => Math.floor(cpus / ranks),
    (count) => plural(count, 'CPU'),
    String,
  );
  const parts = [
    ranks ? `${ranks} of ${cpus}` : cpus,
    range(({ megabytes }) => megabytes, formatSize),
    range(
      ({ gpus }) => gpus,
      (count) => plural(count, 'GPU'),
      String,
    ),
    range(({ seconds }) => seconds ?? 0, describeDuration),
  ];
  return parts.filter(Boolean).join(', ');
}

/** Without stated needs, the commands that run at once share their job equally. */
export function equalShare({ cpus_per_task, mem, mem_per_cpu }: JobIntent['request'], atOnce: number): Share {
  const megabytes = mem ? toMegabytes(mem) : toMegabytes(mem_per_cpu ?? '0') * cpus_per_task;
  return {
    cpus: Math.max(1, Math.floor(cpus_per_task / atOnce)),
    megabytes: Math.floor(megabytes / atOnce),
    gpus: 0,
  };
}

/** For a dry run. `byStage` has the jobs that serve each stage. */
export function formatSharesPlanned(
  { run: { plan }, sizes, settingsOf }: Reconciled,
  byStage: Map<number, Job[]>,
): string[] {
  const described = [...byStage].flatMap(([id, jobs]) => {
    const stage = plan.stages[id - 1];
    if (!stage) return [];
    const shares = jobs.flatMap(({ room, request, tasks, pool, scheduler }) => {
      const spans = pool ? [stage.commands] : tasks.map(({ batch }) => byId(plan.batches, batch).commands);
      if (room) {
        return spans.flatMap(idsOf).map((each) => shareOf(sizes.requestOf(byId(plan.commands, each)), room));
      }
      const atOnce = Math.min(
        request.procs,
        largest(spans, ({ count }) => count),
      );
      const { cpus } = equalShare(request, request.procs);
      return { ...equalShare(request, atOnce), cpus, ...(scheduler === 'local' && { megabytes: 0 }) };
    });
    const tasks = isLaidOutForOneCommand(settingsOf(id)) ? tasksOfJob(settingsOf(id)) : undefined;
    const withTasks = (share: Share) =>
      tasks ? { ...share, ranks: tasks, cpus: share.cpus * tasks } : share;
    return {
      name: clip(stage.name, 24),
      text: describeShares(shares.map(withTasks)) + (sizes.needsOf(id).learns ? ' at first' : ''),
    };
  });
  const lines = [...groupBy(described, ({ text }) => text)].map(
    ([text, alike]) => `Each command of ${someOf(unique(alike.map(({ name }) => name)), 3)} gets ${text}.`,
  );
  return ['', ...lines.slice(0, MOST_LINES)];
}

/** For `status`: a line for each stage whose commands state their needs. */
export function formatSharesUsed({ run, statuses, sizes }: Snapshot): string {
  const stated = sizes.areStated
    ? statuses.filter(({ command }) => sizes.needsOf(command.stage).isStated)
    : [];
  const lines = stagesWith(run.plan, stated).flatMap(({ name, statuses: own }) => {
    const attempts = own.flatMap((status) => status.attempts);
    const shares = attempts.flatMap(({ start }) => start.share ?? []);
    if (shares.length === 0) return [];
    const peak = Math.ceil(largest(attempts, ({ end }) => end?.maxRssBytes ?? 0) / 2 ** 20);
    const used = peak > 0 ? `, and used up to ${formatSize(peak)}` : '';
    return `Commands of ${clip(name, 24)} were given ${describeShares(shares)}${used}`;
  });
  return lines.slice(0, MOST_LINES).join('\n');
}
