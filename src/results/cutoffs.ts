// Early cutoff: a command that must run only because a prerequisite does can keep its result, if that prerequisite leaves
// its outputs as they were. Only a worker can know that, later. This finds the commands for which it may happen, and
// what their workers must be told. `worker/attempt/cutoff.ts` is the other half.
import { onlyRemakes, type Reason } from '../common/reasons.js';
import { stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command } from '../plan/types.js';
import type { Cutoff } from '../record/formats/cutoffs.js';
import { holdsButForPrerequisites } from './check.js';
import type { Facts } from './facts.js';
import { lastOriginalSuccessOf, lastSuccessOf, type Result } from './memory.js';
import type { Reruns } from './reruns.js';
import { type FileRecord, type Fingerprint, isSampled, sizeOf } from './trace.js';

/** By command id. */
export type Cutoffs = Map<number, Cutoff>;

/** What the prerequisites of a command have done since it last ran, or are about to do. */
interface Above {
  /** When the latest of them began that changed its outputs. */
  changedAt: number;
  /** When the latest began, of them or of theirs, that may have done something that we cannot see. */
  unseenEffectAt: number;
  /** One is to run, and nothing could show that it has left all as it was. */
  willChange: boolean;
}

const NOTHING: Above = { changedAt: 0, unseenEffectAt: 0, willChange: false };
const both = (a: Above, b: Above): Above => ({
  changedAt: Math.max(a.changedAt, b.changedAt),
  unseenEffectAt: Math.max(a.unseenEffectAt, b.unseenEffectAt),
  willChange: a.willChange || b.willChange,
});

/** Empty unless some command may keep its result. */
export function findCutoffs({ reasons, results, leftOut }: Reruns, facts: Facts): Cutoffs {
  const { matching } = facts;
  const cutoffs: Cutoffs = new Map();
  if (reasons.size === 0) return cutoffs;
  walkInOrder(matching.plan, stageOrders(matching.plan), { none: NOTHING, both }, (command, above) => {
    const { id } = command;
    const [reason, result] = [reasons.get(id), results[id - 1]];
    const former = result?.attempts.length ? result : matching.ownOrReplaced(id);
    const success = former && lastOriginalSuccessOf(former);
    const [began, trace] = [success?.start.time ?? Infinity, success?.end?.basis];
    const own: Above = {
      changedAt: trace?.unchangedSince ?? began,
      unseenEffectAt: Math.max(above.unseenEffectAt, trace?.outputs ? 0 : began),
      willChange: false,
    };
    if (!reason || onlyRemakes(reason)) return own;
    if (above.willChange || leftOut.has(id) || ['forced', 'under_way'].includes(reason.cause)) {
      return { ...own, willChange: true };
    }

    const isCurrent = began > Math.max(above.changedAt, above.unseenEffectAt);
    const keep = result && isCurrent ? attemptToKeep(command, result, reason, facts) : undefined;
    const before = trace?.outputs
      ? {
          outputs: trace.outputs,
          since: own.changedAt,
          large: largeOutputsIn(matching.memory.filesOf(trace)),
        }
      : undefined;
    if (keep ?? before) cutoffs.set(id, { before, keep });
    return { ...own, willChange: !cutoffs.has(id) };
  });
  // A command that is left out may keep its result at a later update.
  if (leftOut.size === 0 && ![...cutoffs.values()].some(({ keep }) => keep)) cutoffs.clear();
  return cutoffs;
}

function attemptToKeep(command: Command, result: Result, { cause }: Reason, facts: Facts): Cutoff['keep'] {
  const last = lastSuccessOf(result);
  const trace = last?.end?.basis;
  const isOfThisRun = result.origin === 'plan' || result.origin === 'departed';
  const isOnlyFollowing =
    result.state === 'success'
      ? cause === 'prerequisite' || cause === 'newer_prerequisite'
      : result.mayBeKept === true;
  if (!last?.end || !trace?.isObserved || !isOfThisRun || !isOnlyFollowing) return undefined;
  if (!holdsButForPrerequisites(command, result, facts)) return undefined;
  const { start, end, id, node } = last;
  const surroundings = facts.now.digestOfSurroundings(facts.history.filesOf(result), trace);
  return { start: { ...start, origin: { id, node } }, end, surroundings };
}

function largeOutputsIn({ files = [] }: FileRecord = {}): [string, Fingerprint][] {
  return files.flatMap(({ path, after }) => (after && isSampled(sizeOf(after)) ? [[path, after]] : []));
}
