// Reads a run of any format into results.
import { byId, entryOf } from '../../common/collections.js';
import { withOptions } from '../../common/values.js';
import type { FilesNow } from '../../files/files-now.js';
import { prerequisiteLists, stageOrders, walkInOrder } from '../../plan/prerequisites.js';
import { isSuccess } from '../../record/formats/batch-journal.js';
import { readDeparted } from '../../record/formats/stored-results.js';
import { Epochs } from '../../record/rules/epochs.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { keysOf } from '../../results/key.js';
import {
  hasSuccess,
  idOf,
  originalOf,
  type Result,
  type ResultGroup,
  timeOf,
  traceOf,
  withoutRepeats,
} from '../../results/memory.js';
import { CLOCK_SKEW_MS, settingDigests } from '../../results/trace.js';
import type { Settings } from '../../settings/table.js';
import type { Snapshot } from '../observe/snapshot.js';
import { noteKills } from './killed-attempts.js';

export function resultsOfRun(snapshot: Snapshot, now: FilesNow): { inPlan: Result[]; departed: Result[] } {
  const { run, statusOf, layerOf, settingsOf } = snapshot;
  const [keyOf, listsOf] = [keysOf(run.plan, layerOf), prerequisiteLists(run.plan)];
  const groups = new Map<number[], ResultGroup>();
  const groupOf = (ids: number[]) => ({
    ids: ids.flatMap((id) => (statusOf(id).state === 'stopped' ? [] : (idOf(byId(results, id)) ?? []))),
  });

  const results = run.plan.commands.map((command): Result => {
    const status = statusOf(command.id);
    const result: Result = {
      key: keyOf(command),
      origin: command.standing === 'withdrawn' ? 'departed' : 'plan',
      state: stateOf(status, snapshot.epochs),
      attempts: status.attempts,
      status: command.standing === 'withdrawn' ? undefined : status,
      restsOn() {
        const { lists, previous } = listsOf(command);
        const whole = lists.map((ids) => entryOf(groups, ids, () => groupOf(ids)));
        return previous.length > 0 ? [...whole, { ...groupOf(previous), isOnlyOrder: true }] : whole;
      },
    };
    const last = status.attempts.at(-1);
    if (last && !last.end?.basis) {
      fillInTrace(result, status, withOptions(settingsOf(command.stage), command), now);
    }
    if (status.state !== 'running') noteKills(result, status.attempts, run.paths.outdir, now);
    if (result.state === 'given_up' && isSuccess(last?.end)) {
      result.mayBeKept = snapshot.epochs.invalidationOf(command.id)?.cutoff?.mayKeep;
    }
    const { outdated, lostPrerequisite } = traceOf(result) ?? {};
    result.outdated = outdated ?? (lostPrerequisite && { cause: 'lost_prerequisite' });
    return result;
  });
  markOutdated(results, snapshot);

  const inPlan = results.filter(({ origin }) => origin === 'plan');
  const withdrawn = results.filter(({ origin, attempts }) => origin === 'departed' && attempts.length > 0);
  // Of two copies of one attempt, one that has been given up is the later word.
  const rank = (result: Result) => timeOf(result) + (hasSuccess(result) ? 0 : 0.5);
  const departed = [...readDeparted(run.paths), ...withdrawn.reverse()].sort((a, b) => rank(b) - rank(a));
  return { inPlan, departed: withoutRepeats(departed, inPlan) };
}

function stateOf({ attempts, command: { id } }: CommandStatus, epochs: Epochs): Result['state'] {
  const last = attempts.at(-1);
  if (isSuccess(last?.end) && epochs.hasPassed(last)) return 'success';
  if (epochs.isRemake(id) && attempts.some(({ end }) => isSuccess(end))) return 'remaking';
  return epochs.mayBeSkipped(id) ? 'none' : 'given_up';
}

/** Run formats 1 and 2 have no traces. Nor does `custom_command` leave one, nor an attempt that runs or was cut short. */
function fillInTrace(
  result: Result,
  { command, attempts, state }: CommandStatus,
  settings: Settings,
  now: FilesNow,
): void {
  const last = byId(attempts, attempts.length);
  const isCutShort = !last.end || last.end.outcome === 'interrupted';
  if (!isCutShort && !isSuccess(last.end)) return;
  if (last.end && !isCutShort) {
    const end = { ...last.end, basis: { settings: settingDigests(settings), lacksFiles: true as const } };
    result.attempts = attempts.with(-1, { ...last, end });
  }
  const named = now.namedBy(command, isCutShort ? settings : { ...settings, find_files: false });
  result.isRunning = state === 'running' || undefined;
  result.mayHaveWritten = named
    .filter(({ mention }) => !['reads', 'in', 'in_opt'].includes(mention))
    .flatMap(({ name, pattern }) => (pattern ? now.glob(pattern) : now.exists(now.pathOf(name)) ? name : []));
}

/**
 * Marks each success that is older than the latest run of a prerequisite, as when an ignored failure has been tried
 * again. A plan has only the latest result of each prerequisite, so that shows in the epochs alone.
 */
function markOutdated(results: Result[], { run: { plan }, epochs }: Snapshot): void {
  const reruns = new Epochs(epochs.invalidations.filter(({ why }) => why !== 'missing'));
  if (reruns.invalidations.length === 0) return;
  const none = { epoch: 0, mendedAt: 0 };
  const both = (a = none, b = none) => ({
    epoch: Math.max(a.epoch, b.epoch),
    mendedAt: Math.max(a.mendedAt, b.mendedAt),
  });
  walkInOrder(plan, stageOrders(plan), { none, both }, ({ id }, ofPrerequisites) => {
    const result = byId(results, id);
    const { epoch = 0, start, end } = originalOf(result) ?? {};
    const isBehind = ofPrerequisites.epoch > (epoch || (start?.carriedAt ?? 1));
    // A pool's older workers may go on from an ignored failure while it is tried again, so only the clock tells.
    const wasTooEarly = epoch > 0 && (start?.time ?? 0) < ofPrerequisites.mendedAt;
    if ((isBehind || wasTooEarly) && hasSuccess(result)) result.outdated ??= { cause: 'newer_prerequisite' };
    const wasRetried = reruns.invalidationOf(id)?.why === 'retry';
    return reruns.of(id) > 0
      ? { epoch: reruns.of(id), mendedAt: wasRetried ? (end?.time ?? 0) - CLOCK_SKEW_MS : 0 }
      : none;
  });
}
