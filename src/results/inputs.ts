// Whether the files that an attempt read are still what it read.
import { byId } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import type { Cause, Reason } from '../common/reasons.js';
import { matcherOf } from '../shell/patterns.js';
import { type Case, countedFiles } from './facts.js';
import { isAppendOfFormat3, type Write } from './file-history.js';
import { isLeftover } from './leftover-files.js';
import { lastSuccessOf, originalOf, type PastAttempt, succeeded } from './memory.js';
import {
  type FileEntry,
  type Fingerprint,
  haveSameContent,
  isFoundByPrefix,
  onlyAdded,
  wroteContent,
} from './trace.js';
import { isShared, pipelineWritesOf } from './writers.js';

export function* changedInputs(subject: Case): Iterable<Reason> {
  const { result, record, settings, matching } = subject;
  const [last, original] = [lastSuccessOf(result), originalOf(result)];
  if (last) yield* changesAmong([...record.files, ...(result.producerOutputs ?? [])], last, subject);
  for (const [earlier, inputs] of last ? inputsBuiltOn(last, subject) : []) {
    yield* changesAmong(inputs, earlier, subject);
  }
  if (!original || original === last) return;
  // The last attempt is a remake. Dependants rest on the original, whose inputs may have changed in between.
  const ofOriginal = countedFiles(matching.memory.filesOf(original.end?.basis) ?? {}, settings);
  yield* changesAmong(ofOriginal.files, original, subject);
}

/**
 * A success may go on from the checkpoint or the cache of an attempt that did not get to the end. It then rests on the
 * inputs of that attempt too, which it may not have read again.
 */
function inputsBuiltOn(
  last: PastAttempt,
  { result, trace, record, settings, matching }: Case,
): [PastAttempt, FileEntry[]][] {
  if (result.attempts.length < 2 || !trace.isObserved || trace.isAccepted) return [];
  const used = new Map(record.files.map((entry) => [entry.path, entry]));
  const found: [PastAttempt, FileEntry[]][] = [];
  for (const earlier of result.attempts.slice(0, result.attempts.indexOf(last)).reverse()) {
    if (succeeded(earlier)) break;
    const { files } = countedFiles(matching.memory.filesOf(earlier.end?.basis) ?? {}, settings);
    if (!files.some((entry) => wroteContent(entry) && used.get(entry.path)?.before)) continue;
    const inputs = files.filter(({ use, path }) => use === 'read' && !used.has(path));
    found.push([earlier, inputs]);
    for (const entry of files) if (!used.has(entry.path) || entry.before) used.set(entry.path, entry);
  }
  return found;
}

function* changesAmong(entries: FileEntry[], attempt: PastAttempt, subject: Case): Iterable<Reason> {
  const { now, history } = subject;
  for (const entry of entries) {
    if (!history.isRead(entry) && entry.use !== 'edited') continue;
    const path = now.pathOf(entry.path);
    // An input that the attempt used up, as `gzip` does, may have been put back.
    const recorded = history.isRead(entry) ? entry.before : (entry.after ?? entry.before);
    const cause = now.matches(path, recorded)
      ? whySuspect(path, entry, attempt, subject)
      : !isExcused(path, entry, subject) && whyDifferent(path, entry, recorded, attempt, subject);
    if (cause) yield { cause, subject: entry.path };
  }
}

/** For a file whose content is as recorded. */
function whySuspect(path: string, entry: FileEntry, { end }: PastAttempt, subject: Case): Cause | undefined {
  const { command, matching, history, trace } = subject;
  const writes = history.sureWritesOf(path);
  // An earlier step has made again what this command removes, so a first run would not leave it there.
  const putItBack = (write: Write) =>
    write.entry.after &&
    write.began > (end?.time ?? 0) &&
    matching.relationOf(write.result, command) === 'before';
  if (entry.use === 'edited' && !entry.after && writes.some(putItBack)) return 'input';
  if (isFoundByPrefix(entry) || trace.isAccepted) return undefined;
  return isLeftover(path, matching.hasLeft, subject) ? 'leftover_input' : undefined;
}

/** Whether the state of this file says nothing about the result. */
function isExcused(path: string, entry: FileEntry, subject: Case): boolean {
  const { history, trace, now } = subject;
  const writes = pipelineWritesOf(path, subject);
  if (!trace.version && history.writesOf(path).some(isAppendOfFormat3)) return true;
  if (history.isInUse(path)) return writes.length > 0 || entry.foundBy !== undefined;
  // The work of the command's neighbours and dependants is no input, if it was only in a folder or only looked at.
  const isAsWritten = () => !now.exists(path) || writes.some((write) => now.matches(path, write.entry.after));
  const isInPassing = entry.foundBy ?? (entry.isOnlyLooked && isAsWritten());
  if (isInPassing && writes.length > 0 && !writes.some((write) => isOfEarlierStep(write, subject))) {
    return true;
  }
  // The file's maker is to run, and may have been cut short while it wrote.
  return writes.some(
    ({ entry: { use }, result }) => use === 'made' && result.origin === 'plan' && result.state !== 'success',
  );
}

function whyDifferent(
  path: string,
  entry: FileEntry,
  recorded: Fingerprint | undefined,
  attempt: PastAttempt,
  subject: Case,
): Cause | undefined {
  const { now, history, matching, record } = subject;
  if (history.isInUse(path)) return 'in_use';
  const { hasNewInput, harmlessStates } = followWrites(path, recorded, attempt, subject);
  if (hasNewInput || wasOverwrittenByStranger(path, recorded, subject)) return 'input';
  if (now.exists(path)) {
    return harmlessStates.some((state) => now.matches(path, state))
      ? undefined
      : unlessUnsure('input', entry, subject);
  }

  // A file that the pipeline makes or removes is the business of its maker.
  const remover = history.removalOf(path)?.result;
  const isOfThePipeline = pipelineWritesOf(path, subject).some(({ doubt }) => doubt !== 'witnessed');
  if (isOfThePipeline || (remover && matching.commandOf(remover)) || isFoundByPrefix(entry)) return undefined;
  const wasMatched = record.globs.some(({ pattern }) => tolerantly(() => matcherOf(pattern)(entry.path)));
  // To run the reader of a named input that is gone would only lose its result too.
  return entry.foundBy || wasMatched ? unlessUnsure('lost_match', entry, subject) : 'gone_input';
}

/**
 * What the command read was written over an earlier step's output by a command that has left the infile. Making that
 * output again is then no remake of what it read.
 */
function wasOverwrittenByStranger(
  path: string,
  recorded: Fingerprint | undefined,
  { history, matching }: Case,
): boolean {
  const writes = history.sureWritesOf(path);
  const hasLeft = ({ result }: Write) => matching.hasLeft(result);
  const gaveIt = writes.filter(({ entry }) => haveSameContent(entry.after, recorded));
  return (
    gaveIt.length > 0 &&
    gaveIt.every(hasLeft) &&
    writes.some((write) => write.entry.use === 'made' && !hasLeft(write))
  );
}

/**
 * Follows a file from the state in which it was read, through the writes that commands have made since. Say that `wc a`
 * read `a`, and a later step then ran `sed -i` on it. Both states are harmless to `wc`, and any third is a change.
 */
function followWrites(
  path: string,
  recorded: Fingerprint | undefined,
  { start, end }: PastAttempt,
  subject: Case,
) {
  const harmlessStates = [recorded];
  const isKnown = (state?: Fingerprint) => harmlessStates.some((other) => haveSameContent(state, other));
  let writtenUntil = end?.time ?? 0;
  for (const write of subject.history.writesOf(path)) {
    const { entry, began, ended, doubt } = write;
    if (doubt === 'witnessed' || !entry.after || isKnown(entry.after)) continue;
    const isLater = ended > (end?.time ?? 0);
    // A remake may give other bytes, such as a new date in a header. Only a borrowed result needs the very same.
    const isExcusedRemake =
      write.isRemake && subject.verb !== 'borrow' && subject.matching.commandOf(write.result);
    if (!isExcusedRemake && givesNewInput(write, path, subject)) {
      if (isLater && !doubt) return { hasNewInput: true, harmlessStates };
      continue;
    }
    // Commands that write side by side each find the file in a state that no other has recorded.
    const overlapsEarlierWrite = ended >= start.time && began <= writtenUntil;
    if (entry.before ? isKnown(entry.before) || overlapsEarlierWrite : isLater) {
      writtenUntil = Math.max(writtenUntil, ended);
      harmlessStates.push(entry.after);
    }
  }
  return { hasNewInput: false, harmlessStates };
}

/** A write gives a file's reader a new input, unless it is an append, an edit in place, a later step's, or to a shared log. */
export function givesNewInput(
  { entry, result }: Write,
  path: string,
  reader: Pick<Case, 'command' | 'matching' | 'history'>,
): boolean {
  const relation = reader.matching.relationOf(result, reader.command);
  if (relation === 'stranger' && result.origin === 'other_infile') return true;
  if (relation === 'same' || relation === 'after') return false;
  return entry.use !== 'edited' && !onlyAdded(entry) && !isShared(path, reader);
}

/** Whether the writer is a prerequisite, or any command of a stage that the reader's comes after. */
export function isOfEarlierStep({ result }: Write, { command, matching }: Case): boolean {
  const { after } = byId(matching.plan.stages, command.stage);
  return (
    after.includes(matching.commandOf(result)?.stage ?? 0) ||
    matching.relationOf(result, command) === 'before'
  );
}

/**
 * A file that was only found by its folder or prefix may be no input, but the work of a command that does not name it.
 * Rerunning for such a file might never end.
 */
export function unlessUnsure(
  cause: Cause,
  file: Pick<FileEntry, 'path' | 'foundBy' | 'declared'>,
  { record, history, now }: Case,
): Cause {
  if (file.foundBy === undefined || file.declared || history.hasNamedWriter(now.pathOf(file.path))) {
    return cause;
  }
  const isUnnamedWrite = ({ path, foundBy, use, after }: FileEntry) =>
    foundBy === file.foundBy && use !== 'read' && after && !history.hasNamedWriter(now.pathOf(path));
  const wroteIntoFolder = !isFoundByPrefix(file) && record.files.some(isUnnamedWrite);
  return wroteIntoFolder || history.wasBusyAt(now.modifiedAt(now.pathOf(file.path)))
    ? 'possible_input'
    : cause;
}
