// `resume --where`, `--id`, `--reason` and `--noretry`: which of the failures to try again.

import { unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { hasEndedBadly } from '../../common/events.js';
import { meets } from '../../common/values.js';
import { someOf } from '../../common/words.js';
import { ANY, walkInOrder } from '../../plan/prerequisites.js';
import type { CommandStatus } from '../../record/rules/states.js';
import type { Snapshot } from '../observe/snapshot.js';
import { conditionsOf, type Wanted } from '../observe/where.js';

export interface RetryChoice {
  where?: Wanted;
  ids?: number[];
  /** A failure's reason, or a piece of its message. */
  reason?: string;
  noretry?: boolean;
}

export function isChoosing({ where, ids, reason, noretry }: RetryChoice = {}): boolean {
  return (where ?? ids ?? reason) !== undefined || noretry === true;
}

/** Of the commands that ended without success: those that are chosen, and all that waited for those. */
export function chosenAmong({ run, statuses, orders }: Snapshot, choice: RetryChoice): Set<number> {
  const { where = {}, ids, reason, noretry } = choice;
  if (noretry) return new Set();
  const conditions = conditionsOf(
    where,
    statuses.map(({ command }) => command),
  );
  const hasReason = ({ reason: own, detail, attempts }: CommandStatus) =>
    reason === undefined ||
    (own !== undefined &&
      (own === reason || `${attempts.at(-1)?.end?.message ?? ''}\n${detail ?? ''}`.includes(reason)));
  const ended = statuses.filter((status) => hasEndedBadly(status));
  const roots = ended.filter(
    (status) =>
      meets(status.command.values, conditions) &&
      (ids?.includes(status.command.id) ?? true) &&
      hasReason(status),
  );
  if (!roots.some(({ state }) => state !== 'blocked')) {
    const reasons = unique(ended.flatMap((status) => status.reason ?? []));
    throw new InputError({
      message: 'no command that failed or was cancelled matches that choice',
      mend:
        reasons.length > 0
          ? `slurmrunner status --failed lists the failures. Their reasons are: ${someOf(reasons)}.`
          : 'To run a success again, use slurmrunner update --force.',
    });
  }
  const chosen = new Set(roots.map(({ command }) => command.id));
  const waited = new Set(ended.flatMap(({ state, command }) => (state === 'failed' ? [] : command.id)));
  walkInOrder(run.plan, orders, ANY, ({ id }, follows) => {
    if (follows && waited.has(id)) chosen.add(id);
    return chosen.has(id);
  });
  return chosen;
}
