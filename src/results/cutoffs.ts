// Early cutoff: a command that must run only because a prerequisite does can keep its result, if that prerequisite leaves
// its outputs as they were. Only a worker can know that, later. This finds the commands for which it may happen, and
// what their workers must be told. `worker/attempt/cutoff.ts` is the other half.
import { onlyRemakes } from '../common/reasons.js';
import { stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command } from '../plan/types.js';
import type { Cutoff } from '../record/formats/cutoffs.js';
import { checkButForPrerequisites } from './check.js';
import type { Facts } from './facts.js';
import type { Write } from './file-history.js';
import { lastOriginalSuccessOf, lastSuccessOf, type Result } from './memory.js';
import type { Reruns } from './reruns.js';
import { type FileRecord, type Fingerprint, isSampled, sizeOf } from './trace.js';

/** By command id. */
export type Cutoffs = Map<number, Cutoff>;

/** What the prerequisites of a command have done since it last ran, or are about to do. */
interface Upstream {
  /** When the latest of them began that changed its outputs. */
  changedAt: number;
  /** When the latest began, of them or of theirs, that may have done something that we cannot see. */
  unseenEffectAt: number;
  /** One is to run, and nothing could show that it has left all as it was. */
  willChange: boolean;
}

const NOTHING: Upstream = { changedAt: 0, unseenEffectAt: 0, willChange: false };
const both = (a: Upstream, b: Upstream): Upstream => ({
  changedAt: Math.max(a.changedAt, b.changedAt),
  unseenEffectAt: Math.max(a.unseenEffectAt, b.unseenEffectAt),
  willChange: a.willChange || b.willChange,
});

/** Empty unless some command may keep its result. What cannot be vouched for in such a result is added to `findings`. */
export function findCutoffs(reruns: Reruns, facts: Facts): Cutoffs {
  const { reasons, results, leftOut } = reruns;
  const { matching } = facts;
  const cutoffs: Cutoffs = new Map();
  if (reasons.size === 0) return cutoffs;
  walkInOrder(matching.plan, stageOrders(matching.plan), { none: NOTHING, both }, (command, upstream) => {
    const { id } = command;
    const [reason, result] = [reasons.get(id), results[id - 1]];
    const former = result?.attempts.length ? result : matching.ownOrReplaced(id);
    const success = former && lastOriginalSuccessOf(former);
    const [began, trace] = [success?.start.time ?? Infinity, success?.end?.basis];
    const own: Upstream = {
      changedAt: trace?.unchangedSince ?? began,
      unseenEffectAt: Math.max(upstream.unseenEffectAt, trace?.outputs ? 0 : began),
      willChange: false,
    };
    if (!reason || onlyRemakes(reason)) return own;
    if (upstream.willChange || leftOut.has(id) || ['forced', 'under_way'].includes(reason.cause)) {
      return { ...own, willChange: true };
    }

    const isCurrent = began > Math.max(upstream.changedAt, upstream.unseenEffectAt);
    const keep = result && isCurrent ? attemptToKeep(command, result, reruns, facts) : undefined;
    const lastOutputs = trace?.outputs
      ? {
          digest: trace.outputs,
          since: own.changedAt,
          large: largeOutputsIn(matching.memory.filesOf(trace)),
        }
      : undefined;
    if (keep ?? lastOutputs) cutoffs.set(id, { lastOutputs, keep });
    return { ...own, willChange: !cutoffs.has(id) };
  });
  // A command that is left out may keep its result at a later update.
  if (leftOut.size === 0 && ![...cutoffs.values()].some(({ keep }) => keep)) cutoffs.clear();
  return cutoffs;
}

function attemptToKeep(
  command: Command,
  result: Result,
  { reasons, findings }: Reruns,
  facts: Facts,
): Cutoff['keep'] {
  const cause = reasons.get(command.id)?.cause;
  const last = lastSuccessOf(result);
  const trace = last?.end?.basis;
  const isOfThisRun = result.origin === 'plan' || result.origin === 'departed';
  const isOnlyFollowing =
    result.state === 'success'
      ? cause === 'prerequisite' || cause === 'newer_prerequisite'
      : result.mayBeKept === true;
  if (!last?.end || !trace?.isObserved || !isOfThisRun || !isOnlyFollowing) return undefined;
  const { matching, history, now } = facts;
  const record = history.filesOf(result);
  // What it added to a file is lost when the file's maker starts that anew.
  const isStartedAnew = ({ entry, result: writer }: Write) =>
    entry.use !== 'appended' && reasons.has(matching.commandOf(writer)?.id ?? 0) && writer !== result;
  const losesAppend = record.files?.some(
    ({ use, path }) => use === 'appended' && history.writesOf(now.pathOf(path)).some(isStartedAnew),
  );
  const verdict = losesAppend ? undefined : checkButForPrerequisites(command, result, facts);
  if (!verdict || verdict.state === 'stale') return undefined;
  if (verdict.findings.length > 0) findings.set(command.id, verdict.findings);
  const { start, end, id, node } = last;
  const surroundings = now.digestOfSurroundings(record, trace);
  return { start: { ...start, origin: { id, node } }, end, surroundings };
}

function largeOutputsIn({ files = [] }: FileRecord = {}): [string, Fingerprint][] {
  return files.flatMap(({ path, after }) => (after && isSampled(sizeOf(after)) ? [[path, after]] : []));
}
