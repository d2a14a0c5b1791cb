// Whether the files that an attempt wrote are still there, and who has written them since.
import type { Cause, Reason } from '../common/reasons.js';
import { isInStorage } from '../settings/storage.js';
import type { Case } from './facts.js';
import { isAppendOfFormat3, type Write } from './file-history.js';
import { lastSuccessOf } from './memory.js';
import {
  type FileEntry,
  FOLDER,
  haveSameContent,
  isFoundByPrefix,
  onlyAdded,
  wroteContent,
} from './trace.js';
import { isShared } from './writers.js';

/** Each node has a `/tmp` of its own, which we cannot see from here. */
const TEMPORARY = /^(\/var)?\/tmp\//;

/** The result's last write of each file. An attempt may have found an earlier attempt's output in place, and left it. */
export function outputsOf({ result, record, history, now }: Case): Write[] {
  const isOwn = ({ result: writer, doubt }: Write) => writer === result && (!doubt || doubt === 'guessed');
  return record.files.flatMap(({ path, use, foundBy }) => {
    if (use === 'appended' || (use === 'read' && foundBy)) return [];
    const write = history.writesOf(now.pathOf(path)).findLast(isOwn);
    return write && wroteContent(write.entry) ? write : [];
  });
}

export function* changedOutputs(subject: Case): Iterable<Reason> {
  const { record, now, history } = subject;
  for (const own of outputsOf(subject)) {
    const path = now.pathOf(own.entry.path);
    if (history.isInUse(path)) continue;
    // A file that the last attempt found in place, and left, is checked as one of its inputs.
    const isOfLastAttempt = own.began === lastSuccessOf(subject.result)?.start.time;
    const cause = !now.exists(path)
      ? whyGone(path, own, subject)
      : isOfLastAttempt && whyChanged(path, own, subject);
    if (cause) yield { cause, subject: own.entry.path };
    if (isOfLastAttempt && wasEditedTwice(path, own, subject)) {
      yield { cause: 'edited_twice', subject: own.entry.path };
    }
  }
  for (const entry of record.files) {
    if (entry.use === 'appended' && hasLostAppend(entry, subject)) {
      yield {
        cause: wasBegunByStranger(entry, subject) ? 'overwritten' : 'lost_append',
        subject: entry.path,
      };
    }
  }
}

/** An attempt that failed had changed an earlier step's file in place, and the one that succeeded went on from that. */
function wasEditedTwice(path: string, own: Write, subject: Case): boolean {
  const { command, matching, history, trace } = subject;
  if (own.entry.use === 'made' || own.entry.foundBy || trace.isAccepted) return false;
  const writes = history.sureWritesOf(path);
  const previous = writes[writes.indexOf(own) - 1];
  return (
    previous?.result === own.result &&
    previous.entry.use !== 'made' &&
    previous.entry.after === own.entry.before &&
    !haveSameContent(previous.entry.before, previous.entry.after) &&
    writes.some(
      ({ result, entry }) => entry.use === 'made' && matching.relationOf(result, command) === 'before',
    ) &&
    !isShared(path, subject)
  );
}

/** The user has deleted the file since, and perhaps another command has started it anew. Logs of `2>>` do not count. */
function hasLostAppend({ path: name, after, isErrorOutput }: FileEntry, subject: Case): boolean {
  const { result, history, now } = subject;
  const path = now.pathOf(name);
  if (!after || isErrorOutput || history.isInUse(path)) return false;
  const ended = lastSuccessOf(result)?.end?.time ?? 0;
  const later = history.sureWritesOf(path).filter(({ began }) => began > ended);
  if (history.removalOf(path) || later.some(({ entry }) => entry.use !== 'appended')) return false;
  const isMadeByCommand = history.sureWritesOf(path).some(({ entry }) => entry.use === 'made');
  return (
    !isMadeByCommand &&
    (!now.exists(path) || (!subject.trace.isAccepted && later.some(({ entry }) => !entry.before)))
  );
}

/** The file was the result's own, and made way for that of another version of its command, which has left in turn. */
function wasBegunByStranger({ path, before }: FileEntry, { command, matching, history, now }: Case): boolean {
  const beginner = history.sureWritesOf(now.pathOf(path)).findLast(({ entry }) => !entry.before)?.result;
  return !before && beginner !== undefined && matching.relationOf(beginner, command) === 'stranger';
}

function whyChanged(path: string, own: Write, subject: Case): Cause | undefined {
  const { command, matching, history, now } = subject;
  if (own.doubt) return undefined;
  const relationOf = ({ result }: Write) => matching.relationOf(result, command);
  const since = history.writesOf(path).filter(({ ended }) => ended >= own.began);
  const others = since.filter(
    ({ result, entry, doubt }) => result !== own.result && !onlyAdded(entry) && doubt !== 'guessed',
  );

  if (now.matches(path, own.entry.after)) {
    // A stranger that ran at the same time, and left this very file too, may be the one that wrote it.
    const mayBeWriter = (write: Write) =>
      write.entry.after === own.entry.after && write.began <= own.ended && relationOf(write) === 'stranger';
    return others.some(mayBeWriter) && !isShared(path, subject) ? 'overwritten' : undefined;
  }

  const isRecordedState = since.some(
    (write) => now.matches(path, write.entry.after) || isAppendOfFormat3(write),
  );
  const isIntruder = (write: Write) => {
    const relation = relationOf(write);
    if (relation === 'stranger') return write.doubt !== 'presumed' || !isRecordedState;
    return !write.doubt && write.began > own.ended && (relation === 'same' || relation === 'before');
  };
  // What came before a later step wrote the file anew has left no mark on it.
  const lastFreshStart = others.findLastIndex(
    (write) => write.entry.use === 'made' && relationOf(write) === 'after',
  );
  if (others.slice(lastFreshStart + 1).some(isIntruder)) {
    return isShared(path, subject) ? undefined : 'overwritten';
  }
  const mayBeCommands =
    isRecordedState || own.entry.foundBy || others.some(({ doubt }) => doubt === 'presumed');
  return mayBeCommands ? undefined : 'edited_by_hand';
}

function whyGone(
  path: string,
  own: Write,
  { command, settings, trace, record, matching, history, now }: Case,
): Cause | undefined {
  const remover = history.removalOf(path)?.result;
  if (remover && !['before', 'stranger'].includes(matching.relationOf(remover, command))) return undefined;
  // Nobody knows which of the commands that worked in a folder made which file, so only the loss of the folder counts.
  if (own.doubt && (isFoundByPrefix(own.entry) || now.exists(now.pathOf(own.entry.foundBy ?? '')))) {
    return undefined;
  }
  if (isInStorage(path, settings.storage) || (TEMPORARY.test(path) && !path.startsWith(`${now.cwd}/`))) {
    return undefined;
  }

  // The files that it wrote into a folder of its own making say whether that is missed.
  const isInFolder = (entry: FileEntry) => wroteContent(entry) && entry.path.startsWith(`${own.entry.path}/`);
  if (trace.isObserved && own.entry.after === FOLDER && record.files.some(isInFolder)) return undefined;

  const isIntermediate = history.readsOf(path).some(({ result, entry }) => {
    const relation = matching.relationOf(result, command);
    // A word such as `--sample a` starts the names of many files that the command never opens.
    if (isFoundByPrefix(entry) && !own.entry.foundBy) return false;
    return relation === 'after' || (relation === 'beside' && history.isRead(entry) && !entry.foundBy);
  });
  return isIntermediate ? 'deleted_intermediate' : 'missing_output';
}
