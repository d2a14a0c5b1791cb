// Failures that seem to have one cause. It goes by the record alone, and reads no log.

import { byId, groupBy } from '../../common/collections.js';
import type { FailureReason } from '../../common/events.js';
import type { Plan } from '../../plan/types.js';
import { stagesWith, type WrittenStage } from '../../plan/written-stages.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { formatSize } from '../../settings/units.js';
import { type Common, commonFinder } from './common.js';
import { describeFailure } from './words.js';

export interface FailureGroup {
  stage: WrittenStage;
  reason: FailureReason;
  /** With `...` where its members' messages differ. */
  message: string;
  members: CommandStatus[];
  common: Common;
}

const HOLE = '\0';
const VARYING = String.raw`(?:/var|/dev)?/(?:tmp|shm|scratch|local)/[^\s'":,)]+|\btmp[._]?\w{6,}|\b0x[\da-f]+\b|\b(?=[a-f-]*\d)[\da-f-]{8,}\b|\d+(?:\.\d+)*(?:e[-+]?\d+)?`;

/** The largest first. */
export function groupFailures(plan: Plan, statuses: CommandStatus[]): FailureGroup[] {
  if (!statuses.some(({ state }) => state === 'failed')) return [];
  const groups = stagesWith(plan, statuses).flatMap(({ statuses: own, ...stage }) => {
    const findCommon = commonFinder(own.filter(({ state }) => state === 'succeeded'));
    const failures = own.filter(({ state }) => state === 'failed');
    return [...groupBy(failures, ({ reason = 'exit' }) => reason)].flatMap(([reason, alike]) =>
      byMessage(alike).map((group): FailureGroup => ({
        stage,
        reason,
        ...group,
        common: findCommon(group.members),
      })),
    );
  });
  return groups.sort((a, b) => b.members.length - a.members.length);
}

function byMessage(failures: CommandStatus[]): Pick<FailureGroup, 'message' | 'members'>[] {
  const varying = new RegExp(VARYING, 'gi');
  const cut = failures.map((status) => {
    const message = messageOfFailure(status);
    const plain = /^exit \d+$/.test(message) ? [message] : piecesOf(message, [varying]);
    const values = Object.values(status.command.values ?? {})
      .flat()
      .filter((value) => value && message.includes(value));
    return {
      status,
      plain,
      pieces:
        values.length > 0 && !/^exit \d+$/.test(message)
          ? piecesOf(message, [varying, wordsIn(values)])
          : plain,
    };
  });
  // A value that stands in the message by chance must not part failures that say the very same.
  const settled = [...groupBy(cut, ({ plain }) => shapeOf(plain)).values()].flatMap((alike) =>
    new Set(alike.map(({ pieces }) => shapeOf(pieces))).size > 1
      ? alike.map((each) => ({ ...each, pieces: each.plain }))
      : alike,
  );
  return [...groupBy(settled, ({ pieces }) => shapeOf(pieces)).values()].map((alike) => ({
    members: alike.map(({ status }) => status).sort((a, b) => a.command.id - b.command.id),
    message: byId(alike, 1)
      .pieces.map((piece, at) => (alike.every(({ pieces }) => pieces[at] === piece) ? piece : '...'))
      .join(''),
  }));
}

function messageOfFailure(status: CommandStatus): string {
  const { reason, log, attempts, detail, task } = status;
  const { start, end } = (log ? undefined : attempts.at(-1)) ?? {};
  if (end?.hasFixedHeap && end.message) return end.message;
  if (reason === 'exit' || reason === 'signal') {
    return end?.message ?? (reason === 'exit' ? `exit ${end?.exitCode}` : (detail ?? 'killed'));
  }
  if (reason !== 'out_of_memory') {
    return describeFailure({ ...status, attempts: attempts.slice(-1), ignored: false });
  }
  const limit = start?.share?.megabytes ? formatSize(start.share.megabytes) : task?.job.request.mem;
  return limit ? `out of memory, over ${limit}` : 'out of memory';
}

function wordsIn(values: string[]): RegExp {
  const escaped = values
    .sort((a, b) => b.length - a.length)
    .map((value) => value.replace(/[^\w\s\u0080-\uffff]/g, '\\$&'));
  return new RegExp(`(?<![A-Za-z\\d])(?:${escaped.join('|')})(?![A-Za-z\\d])`, 'g');
}

/** The fixed text is at the even places, and what may vary at the odd ones. */
function piecesOf(message: string, patterns: RegExp[]): string[] {
  const isMasked = new Uint8Array(message.length);
  for (const { 0: match, index } of patterns.flatMap((pattern) => [...message.matchAll(pattern)])) {
    isMasked.fill(1, index, index + match.length);
  }
  const pieces = [''];
  for (let at = 0; at < message.length; at++) {
    if (isMasked[at] === pieces.length % 2) pieces.push('');
    pieces.push(`${pieces.pop()}${message[at]}`);
  }
  return pieces;
}

function shapeOf(pieces: string[]): string {
  return pieces.map((piece, at) => (at % 2 ? HOLE : piece)).join('');
}
