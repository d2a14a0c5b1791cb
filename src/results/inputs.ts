// Whether the files that an attempt read are still what it read, and whether there are more of them now.
import { byId } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import type { Reason } from '../common/reasons.js';
import { matcherOf } from '../shell/patterns.js';
import { type Case, countedFiles } from './facts.js';
import { isAppendOfFormat3, type Write } from './file-history.js';
import { lastSuccessOf, originalOf, type PastAttempt } from './memory.js';
import { isShared } from './outputs.js';
import { type FileEntry, haveSameContent, isFoundByPrefix } from './trace.js';

export function* changedInputs(known: Case): Iterable<Reason> {
  const { result, record, settings, matching, history } = known;
  const [last, original] = [lastSuccessOf(result), originalOf(result)];
  const inputs = [...record.files, ...(result.producerOutputs ?? [])];
  // Dependants rest on the original, whose inputs may have changed before the remake began.
  const ofOriginal = original === last ? undefined : matching.memory.filesOf(original?.end?.basis);
  const attempts = [
    [last, inputs] as const,
    [original, countedFiles(ofOriginal ?? {}, settings).files] as const,
  ];
  for (const [attempt, entries] of attempts) {
    for (const entry of entries) {
      const reason =
        attempt && (history.isRead(entry) || entry.use === 'edited') && changeOf(entry, attempt, known);
      if (reason) yield reason;
    }
  }
}

function changeOf(entry: FileEntry, attempt: PastAttempt, known: Case): Reason | undefined {
  const { now, history, matching } = known;
  const [path, subject] = [now.pathOf(entry.path), entry.path];
  const seen = history.isRead(entry) ? entry.before : entry.after;
  // An input that was used up, as by `gzip`, may have been put back.
  if (now.matches(path, seen ?? entry.before) || history.writesOf(path).some(isAppendOfFormat3)) {
    return undefined;
  }
  const own = history
    .writesOf(path)
    .filter(({ result, doubt }) => doubt !== 'presumed' && matching.commandOf(result));
  if (history.isInUse(path)) {
    return own.length > 0 || entry.foundBy ? undefined : { cause: 'in_use', subject };
  }
  // What a folder holds of the work of the command's neighbours and dependants is no input.
  if (entry.foundBy && own.length > 0 && !own.some((write) => isOfEarlierStep(write, known))) {
    return undefined;
  }
  // Its maker is to run, and may have been cut short while it wrote.
  if (
    own.some(
      ({ entry: { use }, result }) =>
        use === 'made' && result.origin === 'plan' && result.state !== 'success',
    )
  ) {
    return undefined;
  }

  const states = harmlessStates(path, seen, attempt, known);
  if (!states) return { cause: 'input', subject };
  if (now.exists(path)) {
    return states.some((state) => now.matches(path, state)) ? undefined : unlessUnsure('input', entry, known);
  }
  const remover = history.removalOf(path)?.result;
  if (own.some(({ doubt }) => doubt !== 'witnessed') || (remover && matching.commandOf(remover))) {
    return undefined;
  }
  if (isFoundByPrefix(entry)) return undefined;
  const wasMatched = known.record.globs.some(({ pattern }) => tolerantly(() => matcherOf(pattern)(subject)));
  // To run the reader of a lost input again would only lose its result too.
  return entry.foundBy || wasMatched
    ? unlessUnsure('lost_match', entry, known)
    : { cause: 'gone_input', subject };
}

/** The states that the pipeline itself has given the file since it was read. Undefined if one of them is a new input. */
function harmlessStates(path: string, seen: string | undefined, attempt: PastAttempt, known: Case) {
  const states = [seen];
  const isAmong = (state?: string) => states.some((other) => haveSameContent(state, other));
  let writtenUntil = attempt.end?.time ?? 0;
  for (const write of known.history.writesOf(path)) {
    const { entry, began, ended, doubt } = write;
    if (doubt === 'witnessed' || !entry.after || isAmong(entry.after)) continue;
    const isLater = ended > (attempt.end?.time ?? 0);
    if (isNewsTo(known, path, write)) {
      if (isLater && !doubt) return undefined;
    } else if (
      entry.before ? isAmong(entry.before) || (ended >= attempt.start.time && began <= writtenUntil) : isLater
    ) {
      // Commands that write side by side each see the file in a state that no other records.
      writtenUntil = Math.max(writtenUntil, ended);
      states.push(entry.after);
    }
  }
  return states;
}

/** A write gives a reader no new input if it makes the file again, adds to it, edits it in place, or is a later step's. */
export function isNewsTo(
  reader: Pick<Case, 'command' | 'matching' | 'history' | 'verb'>,
  path: string,
  write: Write,
): boolean {
  const { entry, result, isRemake } = write;
  const relation = reader.matching.relationOf(result, reader.command);
  if (relation === 'stranger' && result.origin === 'other_infile') return true;
  if (relation === 'same' || relation === 'after' || entry.use === 'edited' || entry.use === 'appended') {
    return false;
  }
  return !(isRemake && reader.verb !== 'borrow') && !isShared(path, reader);
}

/** Also another sample's command of a stage before, which the reader did not wait for. */
function isOfEarlierStep({ result }: Write, { command, matching }: Case): boolean {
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
function unlessUnsure(
  cause: Reason['cause'],
  file: Pick<FileEntry, 'path' | 'foundBy' | 'declared'>,
  known: Case,
): Reason {
  const { record, history, now } = known;
  const isWrittenInto = () =>
    record.files.some(
      ({ path, foundBy, use, after }) =>
        foundBy === file.foundBy && use !== 'read' && after && !history.hasNamedWriter(now.pathOf(path)),
    );
  const isUnsure =
    file.foundBy !== undefined &&
    !file.declared &&
    ((!isFoundByPrefix(file) && isWrittenInto()) || history.wasBusyAt(now.modifiedAt(now.pathOf(file.path))));
  return { cause: isUnsure ? 'possible_input' : cause, subject: file.path };
}

/** The files that the command's globs, folders, prefixes and absent names stand for now, and did not then. */
export function* newInputs(known: Case): Iterable<Reason> {
  const { command, settings, trace, record, now } = known;
  let recorded: Set<string> | undefined;
  function* newAmong(names: string[], foundBy?: string, declared?: true): Iterable<Reason> {
    for (const name of names) {
      recorded ??= new Set(record.files.map(({ path }) => now.pathOf(path)));
      const isNew = !recorded.has(now.pathOf(name)) && !isOfThePipeline(now.pathOf(name), known);
      if (isNew) yield unlessUnsure('new_match', { path: name, foundBy, declared }, known);
    }
  }
  function* newAt(name: string, isGuess: boolean, declared?: true): Iterable<Reason> {
    const names = now.filesAt(name);
    if (!names) yield { cause: 'too_many_files', subject: name };
    else yield* newAmong(names, isGuess || names[0] !== name ? name : undefined, declared);
  }

  const tooLarge = record.folders.filter(({ isTooLarge }) => isTooLarge);
  for (const { path } of tooLarge) yield { cause: 'too_many_files', subject: path };
  for (const { path, declared, isTooLarge } of record.folders) {
    if (!isTooLarge) yield* newAt(path, true, declared);
  }
  for (const { pattern, declared } of record.globs) {
    for (const name of now.glob(pattern)) {
      // Run format 3 recorded nothing of the folders that a glob matched.
      if ((tooLarge.length === 0 && trace.version) || !now.isFolder(now.pathOf(name))) {
        yield* newAt(name, false, declared);
      }
    }
  }
  // A trace has no absent names that came from the user's shell, so those are worked out again.
  const fromShell = (trace.variables ? now.namedBy(command, settings) : []).flatMap((file) =>
    !file.mayAppear && !file.pattern && !file.isDestination && ['names', 'reads'].includes(file.mention)
      ? file.name
      : [],
  );
  for (const name of [...record.absent, ...fromShell]) {
    if (!record.folders.some(({ path }) => path === name)) yield* newAt(name, true);
    const isPrefix = record.files.some(({ foundBy, use }) => foundBy === name && use === 'read');
    if (isPrefix && !now.exists(now.pathOf(name))) yield* newAmong(now.filesWithPrefix(name), name);
  }
}

/** Whether the infile's own commands put the file there, in such a way that a first run would not have read it. */
function isOfThePipeline(path: string, known: Case): boolean {
  const { history, matching } = known;
  const writes = history.writesOf(path).filter(({ doubt }) => doubt !== 'presumed');
  const own = writes.filter(({ result }) => matching.commandOf(result));
  const isInputFromEarlierStep = (write: Write) =>
    write.entry.use === 'made' && !write.isRemake && isOfEarlierStep(write, known);
  const isOurs =
    own.length > 0
      ? !own.every(isInputFromEarlierStep)
      : writes.some(({ result }) => result.origin !== 'other_infile');
  // As `gzip` does, a command that removed a file may have left one with a longer name.
  const isPacked = history.sureWritesOf(path.replace(/\.\w+$/, '')).some(({ entry }) => !entry.after);
  return isOurs || isPacked || history.isInUse(path);
}
