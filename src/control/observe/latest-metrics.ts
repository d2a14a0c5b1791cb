// The metrics that a command shows now. An attempt records its own only when it ends, so until then its log must tell.
import { tolerantly } from '../../common/errors.js';
import { isDone } from '../../common/events.js';
import { Printed, type PrintedMetrics } from '../../common/printed.js';
import { type Attempt, isSuccess } from '../../record/formats/batch-journal.js';
import type { Run } from '../../record/formats/run.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { readTail } from '../../record/shared-files.js';

/** Only so much of a log's end is read, so that a look costs the same however long the log is. */
const TAIL_BYTES = 256 << 10;

/** Undefined where the command has none to show. */
export function latestMetrics(
  { paths }: Run,
  status: CommandStatus,
  names: string[],
): PrintedMetrics | undefined {
  const { start, end } = attemptShownFor(status) ?? {};
  if (end || !start) return end;
  const tail = tolerantly(() => readTail(paths.absolute(start.log), TAIL_BYTES, start.offset)) ?? '';
  const printed = new Printed(names);
  // The first line may be only the end of one, and `val_loss` would then read as `loss`.
  const isWhole = Buffer.byteLength(tail) < TAIL_BYTES;
  printed.hear(Buffer.from(isWhole ? tail : tail.replace(/^[^\r\n]*/, '')));
  return printed.metrics(true);
}

/** A command that is to run again has only the figures of a result that no longer counts. */
function attemptShownFor(status: CommandStatus): Attempt | undefined {
  const { state, attempts } = status;
  const last = attempts.at(-1);
  if (state === 'cancelled' || state === 'stopped') return isSuccess(last?.end) ? undefined : last;
  return isDone(status) || state === 'failed' || state === 'running' ? last : undefined;
}
