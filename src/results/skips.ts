// Under `skip_existing`, outputs that look up to date are not enough where the memory says otherwise.
import { largest } from '../common/collections.js';
import { stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command, Plan } from '../plan/types.js';
import type { Layer } from '../settings/layers.js';
import { check } from './check.js';
import type { Facts } from './facts.js';
import { hasSuccess, lastSuccessOf } from './memory.js';
import { wroteContent } from './trace.js';

export interface Skips {
  /** Their outputs look up to date, and are not. */
  denied: number[];
  skipped: number[];
}

export function skipsExisting({ commands }: Plan, layers: Layer[]): boolean {
  return (
    layers.some(({ given }) => given.skip_existing) || commands.some(({ options }) => options?.skip_existing)
  );
}

/** `currentOutputsOf` gives a command's declared outputs, if by their times they look up to date. */
export function findSkips(
  facts: Facts,
  isToRun: (id: number) => boolean,
  currentOutputsOf: (command: Command) => string[] | undefined,
): Skips {
  const { matching, history, now } = facts;
  const { plan } = matching;
  const skips: Skips = { denied: [], skipped: [] };
  // A command's value is the time of the newest file that it or its prerequisites wrote, or will write.
  walkInOrder(plan, stageOrders(plan), { none: 0, both: Math.max }, (command, writtenAbove) => {
    const { id } = command;
    const result = matching.latest(id);
    const written = (history.filesOf(result).files ?? []).filter(wroteContent);
    const hasRun = result && lastSuccessOf(result)?.end?.outcome === 'succeeded';
    const writtenAt = Math.max(
      writtenAbove,
      hasRun ? largest(written, ({ path }) => now.modifiedAt(now.pathOf(path))) : 0,
    );
    if (!isToRun(id)) return writtenAt;

    const verdict = hasSuccess(result) ? check(command, result, facts, 'skip') : undefined;
    const isStale = verdict?.state === 'stale' || result?.state === 'given_up';
    const outputs = currentOutputsOf(command);
    if (!outputs) return isStale || written.length > 0 || namesOutput(command, facts) ? Infinity : writtenAt;

    const wasWrittenByOther = !verdict && outputs.some((path) => history.writesOf(path).length > 0);
    const isOlderThanPrerequisites = outputs.some((path) => now.modifiedAt(path) < writtenAbove);
    // Times count for nothing against a result that is known to hold, but a prerequisite that will write does.
    const holds = () => hasSuccess(result) && check(command, result, facts, 'update').state !== 'stale';
    const isBehind = writtenAbove === Infinity || (isOlderThanPrerequisites && !holds());
    const isDenied = isStale || wasWrittenByOther || isBehind;
    (isDenied ? skips.denied : skips.skipped).push(id);
    return isDenied ? Infinity : writtenAt;
  });
  return skips;
}

function namesOutput(command: Command, { matching, now }: Facts): boolean {
  const named = now.namedBy(command, matching.settingsOf(command));
  return named.some(({ mention }) => mention === 'out' || mention === 'overwrites');
}
