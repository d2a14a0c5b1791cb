// An attempt that is killed outright records no end and no files. What it created is worked out from the note that its
// worker wrote beforehand, and from the times of the files.
import { tolerantly } from '../../common/errors.js';
import type { FilesNow } from '../../files/files-now.js';
import { type Attempt, isSuccess } from '../../record/formats/batch-journal.js';
import { HEARTBEAT_MS, lastSignOfLife } from '../../record/formats/journal.js';
import { type PartialWork, PartialWorkNote } from '../../record/formats/partial-work.js';
import type { Result } from '../../results/memory.js';
import { CLOCK_TICK_MS, type FileEntry, nameOfWork } from '../../results/trace.js';

/** Sets `killed`, and each killed attempt's `deadBy`. A kill before the last success no longer matters. */
export function noteKills(result: Result, attempts: Attempt[], outdir: string, now: FilesNow): void {
  const lastSuccess = attempts.findLastIndex(({ end }) => isSuccess(end));
  const lives = attempts.flatMap((attempt, at) => {
    if (attempt.end || at < lastSuccess) return [];
    const deadBy = deathOf(attempt, attempts[at + 1]);
    result.attempts = result.attempts.with(at, { ...attempt, start: { ...attempt.start, deadBy } });
    return { from: attempt.start.time, to: deadBy };
  });
  const last = lives.at(-1);
  if (!last) return;

  const note = tolerantly(() => new PartialWorkNote(outdir, nameOfWork(now.cwd, result.key)).read());
  const made = (note ? possibleOutputsOf(note, now) : []).flatMap((name): FileEntry | [] => {
    const time = now.modifiedAt(now.pathOf(name));
    // What was written between two attempts is the user's.
    const isOfThen = lives.some(({ from, to }) => from - CLOCK_TICK_MS <= time && time <= to);
    const after = isOfThen ? now.fingerprintOf(now.pathOf(name)) : undefined;
    return after ? { path: name, use: 'made', after, isOwn: true } : [];
  });
  const began = Math.min(last.from, note?.open?.began ?? Infinity);
  result.killed = { began, until: last.to, open: note?.open, made };
}

function deathOf({ start, journalFile }: Attempt, next?: Attempt): number {
  // An attempt with an origin was copied from another plan, so this journal's times say nothing of it.
  const lastSeen = () => (start.origin ? start.time : lastSignOfLife(journalFile) + HEARTBEAT_MS);
  return start.deadBy ?? Math.min(lastSeen(), next?.start.time ?? Infinity);
}

/** A match of a declared glob that was there beforehand is the user's, unless a failed attempt had left it. */
function possibleOutputsOf({ open, files }: PartialWork, now: FilesNow): string[] {
  const [present, left] = [new Set(open?.present), new Map(files)];
  const matches = (open?.globs ?? []).flatMap((pattern) => now.glob(pattern));
  return [...(open?.outputs ?? []), ...matches.filter((name) => !present.has(name) || left.has(name))];
}
