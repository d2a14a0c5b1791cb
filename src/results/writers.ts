// Who writes a file, among the commands that the infile has now.
import { entryOf } from '../common/collections.js';
import type { Command } from '../plan/types.js';
import type { Facts } from './facts.js';
import type { Write } from './file-history.js';
import type { Result } from './memory.js';
import { looksLikeLog, wroteContent } from './trace.js';

type Writers = Pick<Facts, 'matching' | 'history'>;

export function pipelineWritesOf(path: string, { matching, history }: Writers): Write[] {
  return history
    .writesOf(path)
    .filter(({ result, doubt }) => doubt !== 'presumed' && matching.commandOf(result));
}

/** Whether several commands write the file in no fixed order, as they would a log. Such a file makes nothing stale. */
export function isShared(path: string, { matching, history }: Writers): boolean {
  const areUnordered = (a: Command, b = a) => a !== b && !matching.waitsFor(a, b) && !matching.waitsFor(b, a);
  return entryOf(matching.sharedFiles, path, () => {
    const writes = history.sureWritesOf(path).filter(({ entry }) => wroteContent(entry));
    const writers = writes.flatMap(({ result }) => matching.commandOf(result) ?? []);
    return writers.some((writer, at) => areUnordered(writer, writers[at + 1]));
  });
}

/** Whether commands only add lines to the file, and none reads it. */
export function isOnlyAddedTo(path: string, { history }: Writers): boolean {
  return (
    history.sureWritesOf(path).every(({ entry }) => entry.use === 'appended') &&
    !history.readsOf(path).some(({ entry }) => entry.use === 'read' && !entry.foundBy && !entry.isOnlyLooked)
  );
}

/** Such a file is not started anew for the command with these results, if it is a log or others add to it too. */
export function keepsGrowing(path: string, facts: Writers, own: Result[]): boolean {
  const writes = facts.history.sureWritesOf(path);
  const created = writes.findLastIndex(({ entry }) => !entry.before);
  const isOfOther = ({ result }: Write, at: number) =>
    !own.includes(result) && (at >= created || facts.matching.commandOf(result) !== undefined);
  return (
    writes.some((write, at) => looksLikeLog(write.entry) || isOfOther(write, at)) &&
    isOnlyAddedTo(path, facts)
  );
}
