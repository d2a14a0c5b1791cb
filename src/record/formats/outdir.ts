import { realpathSync, renameSync, rmSync, symlinkSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError, tolerantly } from '../../common/errors.js';
import { RunPaths } from '../paths.js';
import { readVersion } from './run.js';
import { exists, listFolder, readLink, statOf } from '../shared-files.js';

const JOB_FILE = /^\d{3}_.*\.(sh|in)$/;

function isRun(dir: string): boolean {
  return exists(RunPaths.manifestIn(dir));
}

/** An outdir's runs, oldest first. One that cannot be read does not hide its neighbours. */
export function listRuns(outdir: string): string[] {
  const dirs = listFolder(outdir)
    .filter((name) => name !== 'latest')
    .map((name) => resolve(outdir, name));
  const born = new Map(dirs.map((dir) => [dir, tolerantly(() => isRun(dir) && readVersion(dir).created)]));
  const runs = dirs.filter((dir) => typeof born.get(dir) === 'string');
  return runs.sort((a, b) => String(born.get(a)).localeCompare(String(born.get(b))));
}

/** A run directory, or an outdir for its latest run. */
export function findRun(path: string): string {
  // Asking for the outdir's own manifest first also shows where `latest` points by now.
  const dir = [path, join(path, 'latest')].find(isRun) ?? listRuns(path).at(-1);
  if (dir === undefined) throw noRuns(path);
  return followLink(resolve(dir));
}

/** Keeps the spelling of the folders above, which may be links that differ from node to node. */
function followLink(link: string): string {
  const target = linkTarget(link);
  if (target === undefined) return link;
  return target.includes('/') ? realpathSync(link) : join(dirname(link), target);
}

export function noRuns(path: string): InputError {
  const found = statOf(path);
  const slip = found?.target.isFile()
    ? ' A file of commands is given to resume with --infile.'
    : /^\d+$/.test(path)
      ? " A command's number is given to logs with --id."
      : '';
  return new InputError({
    message: found ? `there is no run in ${path}` : `there is no directory ${path}`,
    mend: `Name a run directory, or the --outdir that it was started with.${slip}`,
  });
}

/** Points `latest` at this run. Links are a convenience: a file system without them loses nothing else. */
export function markLatest(dir: string): void {
  link(basename(dir), join(dirname(dir), 'latest'));
  linkJobFiles(dir);
}

/** For when runs have been removed. */
export function repairLatest(outdir: string): void {
  const latest = join(outdir, 'latest');
  if (linkTarget(latest) === undefined || isRun(latest)) return;
  const dir = listRuns(outdir).at(-1);
  if (dir) {
    markLatest(dir);
    return;
  }
  removeJobLinks(outdir, new Set());
  rmSync(latest, { force: true });
}

/** Puts links to the latest run's scripts in the outdir, where scripts written for the Perl tools look. */
export function linkJobFiles(dir: string): void {
  const outdir = dirname(dir);
  if (linkTarget(join(outdir, 'latest')) !== basename(dir)) return;
  const wanted = new Set(listFolder(dir).filter((name) => JOB_FILE.test(name)));
  removeJobLinks(outdir, wanted);
  for (const name of wanted) link(`latest/${name}`, join(outdir, name));
}

function removeJobLinks(outdir: string, wanted: Set<string>): void {
  for (const name of listFolder(outdir)) {
    const stale =
      JOB_FILE.test(name) && !wanted.has(name) && linkTarget(join(outdir, name)) === `latest/${name}`;
    if (stale) rmSync(join(outdir, name), { force: true });
  }
}

function linkTarget(path: string): string | undefined {
  return tolerantly(() => readLink(path));
}

/** Never replaces a real file, which may be the user's. */
function link(target: string, path: string): void {
  const present = linkTarget(path);
  if (present === target || (present === undefined && exists(path))) return;
  const draft = `${path}.${process.pid}.tmp`;
  try {
    symlinkSync(target, draft);
    renameSync(draft, path);
  } catch {
    rmSync(draft, { force: true });
  }
}
