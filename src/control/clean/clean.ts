// `clean` first works out what it would remove, and then, once the user has agreed, checks each thing again and removes it.
import { renameSync, rmSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { describeFileError, InputError, RecordError } from '../../common/errors.js';
import { foldersAbove, isWithin } from '../../common/paths.js';
import { isStillAsRecorded, removeEmptyFolders, removeEmptyFoldersOfCopies } from '../../files/aside.js';
import { FilesNow } from '../../files/files-now.js';
import { makeFolder } from '../../record/files.js';
import { takeInTurn } from '../../record/formats/journal.js';
import { noRuns, repairLatest } from '../../record/formats/outdir.js';
import { openRun } from '../../record/formats/run.js';
import { cleaningIn, sharedProgramsIn, trashIn } from '../../record/outdir-paths.js';
import { exists } from '../../record/shared-files.js';
import { rememberForGood } from '../change/other-runs.js';
import { observe } from '../observe/snapshot.js';
import type { Session } from '../session.js';
import { LedgerLock } from '../submit/ledger-lock.js';
import { findLeftovers, type LeftoverFiles } from './leftovers.js';
import { candidatesAmong, stampOf, type Survey, surveyRuns } from './runs.js';
import { filesBelow, Space } from './space.js';

export interface Removal {
  kind: 'dry_run' | 'old_run' | 'set_aside' | 'leftover' | 'program';
  path: string;
  /** For a run: its folder under `logdir`, which goes with it. */
  logs?: string;
  bytes: number;
}

export interface Cleaning {
  outdir: string;
  removals: Removal[];
  /** The runs that are dry or old, and must stay. */
  kept: { path: string; reason: string }[];
  runs: Survey[];
  leftovers?: LeftoverFiles;
}

export async function planCleaning(
  name: string,
  { olderThanSeconds, leftovers: wantsLeftovers }: { olderThanSeconds?: number; leftovers?: boolean },
  session: Session,
): Promise<Cleaning> {
  const outdir = resolve(name);
  const { runs: all, isWhole } = await surveyRuns(outdir, session);
  if (!exists(outdir)) throw noRuns(name);
  if (wantsLeftovers && !isWhole) {
    throw new InputError({
      place: { source: '--leftovers' },
      message: 'a run cannot be read, so nobody can say which files are left over',
      mend: 'Restore that run or remove it yourself, or leave out --leftovers. Nothing has been removed.',
    });
  }
  const candidates = candidatesAmong(all, olderThanSeconds);
  const runs = candidates.flatMap(({ run, mustStay }) => (mustStay ? [] : run));
  const leftovers = wantsLeftovers ? await findLeftovers(outdir, all, session) : undefined;

  const space = new Space();
  const ofFiles = (kind: Removal['kind'], paths: string[] = []) =>
    paths.map((path) => ({ kind, path, bytes: space.freedBy([path]) }));
  const removals = [
    ...runs.map((run): Removal => ({
      kind: run.isDry ? 'dry_run' : 'old_run',
      path: run.dir,
      logs: run.logs,
      bytes: space.freedBy([run.dir, run.logs ?? []].flat()),
    })),
    ...ofFiles('set_aside', leftovers?.copies),
    ...ofFiles(
      'leftover',
      leftovers?.outputs.map((file) => file.name),
    ),
  ];
  removals.push(
    ...ofFiles(
      'program',
      filesBelow(sharedProgramsIn(outdir)).filter((path) => space.isLastLink(path)),
    ),
  );
  const kept = candidates.flatMap(({ run, mustStay }) =>
    mustStay ? { path: run.dir, reason: mustStay } : [],
  );
  return { outdir, removals, kept, runs, leftovers };
}

/** Gives what it has removed. Whatever has changed since the plan was made stays, with a warning. */
export async function carryOut(cleaning: Cleaning, session: Session): Promise<Removal[]> {
  const { outdir, removals, runs, leftovers } = cleaning;
  const lock = await takeInTurn(cleaningIn(outdir), {}, session.signal);
  const spared = new Set<string>();
  const spare = (path: string) => {
    spared.add(path);
    session.warn({ message: `${path} has changed meanwhile, and stays` });
  };
  try {
    // The user may have taken minutes to answer, and have updated meanwhile.
    const { runs: present } = await surveyRuns(outdir, session);
    const stillLeft = leftovers && (await findLeftovers(outdir, present, session));
    const free = new Set(
      candidatesAmong(present, 0).flatMap(({ run, mustStay }) => (mustStay ? [] : run.dir)),
    );
    for (const run of runs) if (!free.has(run.dir) || !(await removeRun(run, session))) spare(run.dir);

    const [copies, now] = [new Set(stillLeft?.copies), new FilesNow(outdir, [])];
    const outputs = new Map(stillLeft?.outputs.map((file) => [file.name, file]));
    for (const { kind, path } of removals.filter(({ kind }) => kind !== 'dry_run' && kind !== 'old_run')) {
      const output = outputs.get(path);
      if (kind === 'program' || copies.has(path) || (output && isStillAsRecorded(output, now))) remove(path);
      else spare(path);
    }
    const paths = removals.map(({ path }) => path);
    removeEmptyFoldersOfCopies(paths, outdir);
    removeEmptyFolders(
      [...foldersAbove(paths)].filter((folder) => isWithin(folder, sharedProgramsIn(outdir))),
    );
    remove(trashIn(outdir));
  } finally {
    lock.close();
    repairLatest(outdir);
  }
  return removals.filter(({ path }) => !spared.has(path));
}

/** The run leaves the outdir by one rename, so that a kill leaves it whole or gone. */
async function removeRun(survey: Survey, session: Session): Promise<boolean> {
  const run = openRun(survey.dir);
  const inTrash = join(trashIn(run.paths.outdir), basename(survey.dir));
  const isRemoved = await LedgerLock.hold(run, session, false, async (lock) => {
    const snapshot = await observe(lock.run, session);
    if (stampOf(snapshot) !== survey.stamp) return false;
    if (!survey.isDry) rememberForGood(snapshot, survey.provenance);
    remove(inTrash);
    makeFolder(trashIn(run.paths.outdir));
    orSayWhy(survey.dir, () => renameSync(survey.dir, inTrash));
    return true;
  });
  if (isRemoved) for (const folder of [inTrash, survey.logs ?? []].flat()) remove(folder);
  return isRemoved;
}

function remove(path: string): void {
  orSayWhy(path, () => rmSync(path, { recursive: true, force: true }));
}

function orSayWhy(path: string, removal: () => void): void {
  try {
    removal();
  } catch (error) {
    throw new RecordError(`cannot remove ${path}: ${describeFileError(error)}`, { cause: error });
  }
}
