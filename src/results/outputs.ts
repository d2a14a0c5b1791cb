// Whether the files that an attempt wrote are still there, and who has written them since.
import type { Reason } from '../common/reasons.js';
import type { Command } from '../plan/types.js';
import type { Case } from './facts.js';
import { isAppendOfFormat3, type Write } from './file-history.js';
import { isFoundByPrefix } from './trace.js';

/** Each node has its own. */
const TEMPORARY = /^(\/var)?\/tmp\//;

/** The result's last write of each file. An attempt may have found an earlier attempt's output in place, and left it. */
export function outputsOf({ result, record, history, now }: Case): Write[] {
  return record.files.flatMap(({ path, use, foundBy }) => {
    if (use === 'appended' || (use === 'read' && foundBy)) return [];
    const isOwn = ({ result: writer, doubt }: Write) => writer === result && (!doubt || doubt === 'guessed');
    const write = history.writesOf(now.pathOf(path)).findLast(isOwn);
    return write?.entry.after && write.entry.use !== 'appended' ? write : [];
  });
}

export function* changedOutputs(known: Case): Iterable<Reason> {
  const { now, history } = known;
  for (const own of outputsOf(known)) {
    const path = now.pathOf(own.entry.path);
    if (history.isInUse(path)) continue;
    const cause = now.exists(path) ? whoWroteSince(path, own, known) : whyGone(path, own, known);
    if (cause) yield { cause, subject: own.entry.path };
  }
}

function whoWroteSince(path: string, own: Write, known: Case): Reason['cause'] | undefined {
  const { command, matching, history, now } = known;
  if (own.doubt) return undefined;
  const since = history.writesOf(path).filter(({ ended }) => ended >= own.began);
  const relationOf = ({ result }: Write) => matching.relationOf(result, command);
  // What came before a later step wrote the file anew has left no mark.
  const anew = since.findLastIndex((write) => write.entry.use === 'made' && relationOf(write) === 'after');
  const isIntact = now.matches(path, own.entry.after);
  const isExplained = since.some((write) => now.matches(path, write.entry.after) || isAppendOfFormat3(write));
  const overwrote = (write: Write) => {
    const { entry, result, began, doubt } = write;
    if (result === own.result || entry.use === 'appended' || doubt === 'guessed') return false;
    if (doubt === 'presumed' && isExplained) return false;
    const relation = relationOf(write);
    // If both saw the very same file at their ends, either may have written it.
    if (relation === 'stranger') return !isIntact || (entry.after === own.entry.after && began <= own.ended);
    return !isIntact && !doubt && began > own.ended && (relation === 'same' || relation === 'before');
  };
  if (since.slice(anew + 1).some(overwrote)) return isShared(path, known) ? undefined : 'overwritten';
  const isPresumed = since.some(({ doubt }) => doubt === 'presumed');
  return isExplained || isPresumed || own.entry.foundBy ? undefined : 'edited_by_hand';
}

function whyGone(path: string, own: Write, known: Case): Reason['cause'] | undefined {
  const { command, settings, matching, history, now } = known;
  const remover = history.removalOf(path)?.result;
  if (remover && !['before', 'stranger'].includes(matching.relationOf(remover, command))) return undefined;
  // Which of the commands that worked in a folder made which file, nobody knows, until the whole folder is gone.
  if (own.doubt && (isFoundByPrefix(own.entry) || now.exists(now.pathOf(own.entry.foundBy ?? '')))) {
    return undefined;
  }
  const isKeptElsewhere = Object.values(settings.storage).some((each) => path.startsWith(`${each.path}/`));
  if (isKeptElsewhere || (TEMPORARY.test(path) && !path.startsWith(`${now.cwd}/`))) return undefined;

  const isIntermediate = history.readsOf(path).some(({ result, entry }) => {
    const relation = matching.relationOf(result, command);
    // A word such as `--sample a` starts the names of many files that the command never opens.
    if (isFoundByPrefix(entry) && !own.entry.foundBy) return false;
    return relation === 'after' || (relation === 'beside' && history.isRead(entry) && !entry.foundBy);
  });
  return isIntermediate ? 'deleted_intermediate' : 'missing_output';
}

const sharedPaths = new WeakMap<Case['matching'], Map<string, boolean>>();

/** Several commands of the infile write it in no fixed order, as they would a log. It makes nothing stale. */
export function isShared(path: string, { matching, history }: Pick<Case, 'matching' | 'history'>): boolean {
  const known = sharedPaths.get(matching) ?? new Map<string, boolean>();
  if (known.size === 0) sharedPaths.set(matching, known);
  if (!known.has(path)) {
    const writes = history.sureWritesOf(path).filter(({ entry }) => entry.after && entry.use !== 'appended');
    const writers = writes.flatMap(({ result }) => matching.commandOf(result) ?? []);
    const areUnordered = (a: Command, b = a) =>
      a !== b && !matching.waitsFor(a, b) && !matching.waitsFor(b, a);
    known.set(
      path,
      writers.some((writer, at) => areUnordered(writer, writers[at + 1])),
    );
  }
  return known.get(path) ?? false;
}
