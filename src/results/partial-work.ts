// What an unsuccessful attempt has left stays in place, so that a checkpoint or a download goes on. That holds only
// while nothing has changed that the attempt rested on.
import type { Command } from '../plan/types.js';
import type { OldFile } from '../record/formats/old-outputs.js';
import type { Settings } from '../settings/table.js';
import type { Facts } from './facts.js';
import type { Write } from './file-history.js';
import { lastSuccessOf, type Result } from './memory.js';
import { CLOCK_TICK_MS, type Digests, FOLDER, settingDigests, timeIn } from './trace.js';

/** For the attempt that made this write. With `among`, only those of its inputs count. */
export function hasChangedSince(
  { result, began }: Write,
  command: Command,
  facts: Facts,
  among?: (name: string) => boolean,
): boolean {
  const { matching, history, now } = facts;
  const trace = result.attempts.find(({ start }) => start.time === began)?.end?.basis;
  if (!trace) return false;
  const { files = [], missed = [], globs = [] } = matching.memory.filesOf(trace) ?? {};
  const counts = (name: string) =>
    (among?.(name) ?? true) && !history.writesOf(now.pathOf(name)).some((write) => write.result === result);
  const isChanged = ({ use, path, before, isOnlyLooked, foundBy }: (typeof files)[number]) =>
    use === 'read' && !isOnlyLooked && !foundBy && counts(path) && !now.matches(now.pathOf(path), before);
  if (files.some(isChanged)) return true;
  if (among) return false;
  const recorded = new Set(files.map(({ path }) => now.pathOf(path)));
  const isNew = (name: string) => {
    const path = now.pathOf(name);
    return (
      !recorded.has(path) && history.writesOf(path).length === 0 && now.exists(path) && !now.isFolder(path)
    );
  };
  const candidates = [...missed, ...globs.flatMap(({ pattern }) => now.glob(pattern))];
  return hasOtherSettings(trace.settings, command, facts) || candidates.some(isNew);
}

/** A killed attempt has recorded no inputs, so times must tell, for those that it names or has read before. */
export function hasChangedSinceKill(result: Result, command: Command, facts: Facts): boolean {
  const { matching, history, now } = facts;
  if (!result.killed) return false;
  const { began, open } = result.killed;
  const named = now.namedBy(command, matching.settingsOf(command));
  const { files = [] } = history.filesOf(result);
  const outputs = new Set([
    ...now.spelledOutputsOf(command, matching.settingsOf(command)),
    ...(open?.absent ?? []).map((name) => now.pathOf(name)),
  ]);
  const inputs = [
    ...named.flatMap(({ name, pattern, mention }) =>
      mention === 'out' ? [] : pattern ? now.glob(pattern) : name,
    ),
    ...files.flatMap(({ use, path, before }) => (use === 'read' && before !== FOLDER ? path : [])),
  ].map((name) => now.pathOf(name));
  const isOwn = (path: string) =>
    outputs.has(path) || history.sureWritesOf(path).some((write) => write.result === result);
  const isNewer = (path: string) => !isOwn(path) && !now.isFolder(path) && now.modifiedAt(path) > began;
  return (
    (open !== undefined && hasOtherSettings(open.settings, command, facts)) ||
    inputs.some(isNewer) ||
    changedSinceCodeCopy(result, matching.settingsOf(command), now).length > 0
  );
}

/** For a last attempt that has no trace: the whole paths of the originals that are newer than its snapshot. */
export function changedSinceCodeCopy(
  { attempts }: Result,
  { snapshot: patterns }: Settings,
  now: Facts['now'],
): string[] {
  const copiedAt = attempts.at(-1)?.start.codeCopy?.time;
  const names = copiedAt
    ? patterns.flatMap((pattern) => now.glob(pattern)).flatMap((name) => now.filesAt(name) ?? [])
    : [];
  return names.map((name) => now.pathOf(name)).filter((path) => now.modifiedAt(path) > (copiedAt ?? 0));
}

/** The files for which the last attempt failed, as far as they were written while an earlier one ran. */
export function halfFilesOf(result: Result, { history }: Facts): OldFile[] {
  const names = result.attempts.at(-1)?.end?.basis?.halfFiles ?? [];
  const wasWrittenDuringAttempt = (time: number) =>
    result.attempts.some(
      ({ start, end }) => start.time - CLOCK_TICK_MS <= time && time <= (end?.time ?? start.deadBy ?? 0),
    );
  return (names.length > 0 ? (history.filesOf(result).files ?? []) : []).flatMap(({ path: name, before }) =>
    before && names.includes(name) && wasWrittenDuringAttempt(timeIn(before))
      ? { name, state: before, leftBy: whatLeftPartialWork(result) }
      : [],
  );
}

export function whatLeftPartialWork(result: Result): OldFile['leftBy'] {
  return result.killed && !lastSuccessOf(result) ? 'kill' : 'failure';
}

function hasOtherSettings(had: Digests | undefined, command: Command, { matching }: Facts): boolean {
  return JSON.stringify(had) !== JSON.stringify(settingDigests(matching.settingsOf(command)));
}
