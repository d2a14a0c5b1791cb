// The files that a command's globs, folders, prefixes and absent names stand for now, and did not when it ran.
import type { Reason } from '../common/reasons.js';
import { ignoredBy } from '../shell/ignored-files.js';
import type { Case } from './facts.js';
import type { Write } from './file-history.js';
import { isOfEarlierStep, unlessUnsure } from './inputs.js';
import { pipelineWritesOf } from './writers.js';

const COMPRESSED = /\.(b?gz|bz2|xz|zst|lz4|Z)$/;

/** The files that one word stands for. Undefined if they are too many. */
interface Found {
  word: string;
  names: string[] | undefined;
  /** The word is no glob that matches these files themselves. */
  isGuess: boolean;
  declared?: true;
}

export function* newInputs(subject: Case): Iterable<Reason> {
  const { record, now, settings } = subject;
  let recorded: Set<string> | undefined;
  for (const { word, names, isGuess, declared } of foundNow(subject)) {
    if (!names) yield { cause: 'too_many_files', subject: word };
    for (const name of names ?? []) {
      recorded ??= new Set(record.files.map(({ path }) => now.pathOf(path)));
      if (recorded.has(now.pathOf(name)) || isOfThePipeline(now.pathOf(name), subject)) continue;
      if (!declared && ignoredBy(settings.ignore_files)(name)) continue;
      const file = { path: name, foundBy: isGuess ? word : undefined, declared };
      yield { cause: unlessUnsure('new_match', file, subject), subject: name };
    }
  }
}

function* foundNow(subject: Case): Iterable<Found> {
  const { trace, record, now } = subject;
  for (const { path, declared, isTooLarge } of record.folders) {
    yield { word: path, names: isTooLarge ? undefined : now.filesAt(path), isGuess: true, declared };
  }
  // The folders that a glob matched are not all recorded once they hold too many files, nor in run format 3.
  const hasAllFolders = trace.version && !record.folders.some(({ isTooLarge }) => isTooLarge);
  for (const { pattern, declared } of record.globs) {
    for (const word of now.glob(pattern)) {
      const isFolder = now.isFolder(now.pathOf(word));
      // What an observed command read in a folder is recorded by itself.
      if (trace.isObserved && !declared) yield { word, names: [word], isGuess: false };
      else if (!isFolder || hasAllFolders) {
        yield { word, names: now.filesAt(word), isGuess: isFolder, declared };
      }
    }
  }
  for (const word of [...record.absent, ...namesFromShell(subject)]) {
    if (record.folders.some(({ path }) => path === word)) continue;
    if (trace.isObserved && now.isFolder(now.pathOf(word))) continue;
    const isPrefix =
      !now.exists(now.pathOf(word)) &&
      record.files.some(({ foundBy, use }) => foundBy === word && use === 'read');
    yield { word, names: isPrefix ? now.filesWithPrefix(word) : now.filesAt(word), isGuess: true };
  }
}

/** A trace has no absent names that came from the user's shell, since one may be a secret. They are worked out again. */
function namesFromShell({ command, settings, trace, now }: Case): string[] {
  if (!trace.variables) return [];
  return now
    .namedBy(command, settings)
    .filter(({ isFromShell, pattern, isDestination }) => isFromShell && !pattern && !isDestination)
    .flatMap(({ name, mention }) => (mention === 'names' || mention === 'reads' ? name : []));
}

/** Whether the infile's own commands put the file there, in such a way that a first run would not have read it. */
export function isOfThePipeline(path: string, subject: Case): boolean {
  const { history } = subject;
  if (history.isInUse(path)) return true;
  // A command that is not observed makes folders without naming them.
  if (history.writesOf(path).length === 0 && subject.now.isFolder(path)) return history.holdsWrites(path);
  const writes = pipelineWritesOf(path, subject);
  const isInputFromEarlierStep = (write: Write) =>
    write.entry.use === 'made' && !write.isRemake && isOfEarlierStep(write, subject);
  if (writes.length > 0) return !writes.every(isInputFromEarlierStep);
  const isLeftover = history
    .writesOf(path)
    .some(({ result, doubt }) => doubt !== 'presumed' && result.origin !== 'other_infile');
  // In a large folder, and in run format 3, only the removal of `a` tells that a command made `a.gz`.
  const unpacked = COMPRESSED.test(path) ? history.sureWritesOf(path.replace(COMPRESSED, '')) : [];
  return isLeftover || unpacked.some(({ entry }) => entry.use === 'edited' && !entry.after);
}
