// Under `skip_existing`, outputs that look up to date are not enough where the outdir's record says otherwise.
import { isDone } from '../../common/events.js';
import type { Reason } from '../../common/reasons.js';
import { withOptions } from '../../common/values.js';
import { declarationsOf } from '../../record/command-files.js';
import type { RunPaths } from '../../record/paths.js';
import type { Snapshot } from '../observe/snapshot.js';
import { Comparison, type Target, withDependants } from './comparison.js';

export interface Skips {
  /** Their outputs look up to date, and are not. */
  stale: number[];
  skipped: number[];
}

export function skipsExisting({ plan, settingsOf }: Target): boolean {
  return (
    plan.order.some((stage) => settingsOf(stage).skip_existing) ||
    plan.commands.some(({ options }) => options?.skip_existing)
  );
}

/** `records` are earlier runs, the latest first. For each command, the first that has a result of it decides. */
export async function findSkips(
  target: Target,
  paths: RunPaths,
  isToRun: (id: number) => boolean,
  records: AsyncIterable<Snapshot> | Snapshot[],
): Promise<Skips> {
  const { plan, cwd, settingsOf } = target;
  const [writers, looksCurrent] = [new Set<number>(), new Map<number, string[]>()];
  for (const command of plan.commands.filter(({ id }) => isToRun(id))) {
    const settings = withOptions(settingsOf(command.stage), command);
    const declared = declarationsOf(command.options ?? {}, settings, cwd);
    if (settings.skip_existing && declared.areUpToDate(paths)) {
      looksCurrent.set(
        command.id,
        declared.outputs.flatMap(({ final }) => declared.matchesOf(final)).map(({ path }) => path),
      );
    } else if (declared.outputs.length > 0) writers.add(command.id);
  }

  const [undecided, stale] = [new Map(looksCurrent), new Set<number>()];
  for await (const snapshot of undecided.size > 0 ? records : []) {
    const comparison = new Comparison(snapshot, target);
    const { matching, history } = comparison;
    const reasons = withDependants(plan, ({ id }): Reason | undefined => {
      const status = matching.same.get(id);
      const wrote = status && history.recordOf(status).files?.some(({ after }) => after);
      const writesAgain = isToRun(id) && !looksCurrent.has(id) && (writers.has(id) || wrote);
      if (writesAgain || stale.has(id)) return { cause: 'unfinished' };
      if (status && !isDone(status)) return undefined;
      return comparison.lackOfResult(id) ?? comparison.outOfDate(id);
    });
    const madeByOthers = outputsOf(snapshot, cwd);
    for (const [id, outputs] of undecided) {
      const status = matching.same.get(id);
      const isStale = status
        ? isDone(status)
          ? reasons.has(id)
          : !snapshot.epochs.mayBeSkipped(status.command.id)
        : outputs.some((path) => madeByOthers.has(path) || history.writesOf(path).length > 0);
      if (isStale) stale.add(id);
      if (isStale || (status && isDone(status))) undecided.delete(id);
    }
    if (undecided.size === 0) break;
  }
  return { stale: [...stale], skipped: [...looksCurrent.keys()].filter((id) => !stale.has(id)) };
}

/** For attempts that recorded no files. */
function outputsOf({ statuses, settingsOf }: Snapshot, cwd: string): Set<string> {
  const outputs = statuses.flatMap(({ command, attempts }) =>
    command.options && attempts.length > 0
      ? declarationsOf(command.options, withOptions(settingsOf(command.stage), command), cwd).outputs
      : [],
  );
  return new Set(outputs.map(({ final }) => final.path));
}
