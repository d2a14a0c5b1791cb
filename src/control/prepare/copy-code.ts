// The setting `snapshot`: reads the files that it names, before anything is written.
import { isAbsolute, normalize } from 'node:path';
import { byId, groupBy, sum, unique } from '../../common/collections.js';
import { describeFileError, InputError, RecordError } from '../../common/errors.js';
import { someOf } from '../../common/words.js';
import { FilesNow } from '../../files/files-now.js';
import { isSameState } from '../../files/fingerprints.js';
import { ownFolders } from '../../files/listings.js';
import { type CopiedFile, latestCopy, originalsOf, writeCopy } from '../../record/formats/code-copies.js';
import type { RunPaths } from '../../record/paths.js';
import { readRequired, statOf } from '../../record/shared-files.js';
import { MOST_IN_FOLDER } from '../../results/trace.js';
import type { Layer } from '../../settings/layers.js';

const MOST_MEGABYTES = 100;

/** What one value of the setting stands for at this moment. */
export interface CodeToCopy {
  patterns: string[];
  files: CopiedFile[];
  time: number;
}

interface Places {
  cwd: string;
  outdir: string;
  logdir?: string;
  infile: string;
}

export function readCode(layers: Layer[], { cwd, outdir, logdir, infile }: Places): CodeToCopy[] {
  const copying = layers.filter(({ given }) => given.snapshot?.length);
  const now = new FilesNow(cwd, ownFolders(outdir, { logdir }), { infile });
  return [...groupBy(copying, ({ given }) => given.snapshot?.join()).values()].map((alike) => {
    const { given, origins } = byId(alike, 1);
    const [patterns = [], time] = [given.snapshot, Date.now()];
    const refuse = (message: string, mend?: string) =>
      new InputError({ place: origins.snapshot, message, mend });
    const names = unique(patterns.flatMap((pattern) => namesFor(pattern, now, refuse))).sort();
    const sizeOf = (name: string) => now.sizeOf(now.pathOf(name));
    if (sum(names, sizeOf) > MOST_MEGABYTES * 2 ** 20) {
      const largestFirst = names.toSorted((a, b) => sizeOf(b) - sizeOf(a));
      throw refuse(
        `snapshot would copy more than ${MOST_MEGABYTES}M`,
        `Name only code and settings, and leave data where it is. The largest files are ${someOf(largestFirst, 3)}.`,
      );
    }
    return { patterns, time, files: names.map((name) => readFile(name, now, refuse)) };
  });
}

type Refuse = (message: string, mend?: string) => InputError;

function namesFor(pattern: string, now: FilesNow, refuse: Refuse): string[] {
  if (isAbsolute(pattern) || /^(~|\.\.(\/|$))/.test(normalize(pattern))) {
    throw refuse(
      `snapshot names ${pattern}, which is outside the project`,
      'Give paths from the directory that you submit from.',
    );
  }
  const names = now.glob(pattern).flatMap((match) => {
    const inside = now.filesAt(match);
    if (!inside) throw refuse(`snapshot names ${match}, which has more than ${MOST_IN_FOLDER} files`);
    return inside.map((name) => normalize(name));
  });
  if (names.length === 0) throw refuse(`snapshot names ${pattern}, which matches no file`);
  return names;
}

function readFile(name: string, now: FilesNow, refuse: Refuse): CopiedFile {
  const path = now.pathOf(name);
  try {
    const before = statOf(path)?.target;
    const [content, fingerprint] = [readRequired(path), before && now.fingerprints.read(path, before)];
    const after = statOf(path)?.target;
    if (before && fingerprint && after && isSameState(before, after)) {
      return { name, content, fingerprint, isExecutable: (before.mode & 0o100) !== 0 };
    }
  } catch (error) {
    throw refuse(
      `snapshot cannot copy ${name}: ${describeFileError(error instanceof RecordError ? error.cause : error)}`,
    );
  }
  throw refuse(`${name} changed while snapshot was copying it`, 'Give the command again.');
}

/** With `onlyMissing`, the copies that the run has already stay its latest. */
export function saveCode(paths: RunPaths, all: CodeToCopy[], onlyMissing = false): void {
  for (const { patterns, files, time } of all) {
    if (!onlyMissing || !latestCopy(paths, patterns)) writeCopy(paths, patterns, files, time);
  }
}

/** For a `resume` that takes no edit: the files of the run's latest copies whose originals differ now. */
export function changedSinceCopy(paths: RunPaths, layers: Layer[], cwd: string): string[] {
  const now = new FilesNow(cwd, []);
  const copies = layers.flatMap(({ given }) => latestCopy(paths, given.snapshot ?? []) ?? []);
  const originals = copies.flatMap((copy) => [...originalsOf(paths, copy)]);
  return unique(originals.flatMap(([name, was]) => (now.matches(now.pathOf(name), was) ? [] : name)));
}
