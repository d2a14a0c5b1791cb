import {
  existsSync,
  lstatSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { InputError } from '../common/errors.js';
import { listFolder, modifiedAt } from './files.js';
import { RunPaths } from './paths.js';

const JOB_FILE = /^\d{3}_.*\.(sh|in)$/;

function isRun(dir: string): boolean {
  return existsSync(RunPaths.manifestIn(dir));
}

/** An outdir's runs, oldest first. */
export function listRuns(outdir: string): string[] {
  const dirs = listFolder(outdir)
    .filter((name) => name !== 'latest')
    .map((name) => resolve(outdir, name));
  const born = (dir: string) => modifiedAt(new RunPaths(dir, 1).planDir + '/batches.index');
  return dirs.filter(isRun).sort((a, b) => born(a) - born(b));
}

/** A run directory, or an outdir for its latest run. */
export function findRun(path: string): string {
  const dir = [path, join(path, 'latest')].find(isRun) ?? listRuns(path).at(-1);
  if (dir === undefined) throw noRuns(path);
  return lstatSync(resolve(dir)).isSymbolicLink() ? followLink(resolve(dir)) : resolve(dir);
}

/** Keeps the spelling of the folders above, which may be links that differ from node to node. */
function followLink(link: string): string {
  const target = readlinkSync(link);
  return target.includes('/') ? realpathSync(link) : join(dirname(link), target);
}

export function noRuns(path: string): InputError {
  const isFile = existsSync(path) && statSync(path).isFile();
  const slip = isFile
    ? ' A file of commands is given to resume with --infile.'
    : /^\d+$/.test(path)
      ? " A command's number is given to logs with --id."
      : '';
  return new InputError({
    message: existsSync(path) ? `there is no run in ${path}` : `there is no directory ${path}`,
    mend: `Name a run directory, or the --outdir that it was started with.${slip}`,
  });
}

/** Points `latest` at this run. Links are a convenience: a file system without them loses nothing else. */
export function markLatest(dir: string): void {
  link(basename(dir), join(dirname(dir), 'latest'));
  linkJobFiles(dir);
}

/** Puts links to the latest run's scripts in the outdir, where scripts written for the Perl tools look. */
export function linkJobFiles(dir: string): void {
  const outdir = dirname(dir);
  if (linkTarget(join(outdir, 'latest')) !== basename(dir)) return;
  const wanted = new Set(listFolder(dir).filter((name) => JOB_FILE.test(name)));
  for (const name of listFolder(outdir)) {
    const stale =
      JOB_FILE.test(name) && !wanted.has(name) && linkTarget(join(outdir, name)) === `latest/${name}`;
    if (stale) rmSync(join(outdir, name), { force: true });
  }
  for (const name of wanted) link(`latest/${name}`, join(outdir, name));
}

function linkTarget(path: string): string | undefined {
  try {
    return readlinkSync(path);
  } catch {
    return undefined;
  }
}

/** Never replaces a real file, which may be the user's. */
function link(target: string, path: string): void {
  const present = linkTarget(path);
  if (present === target || (present === undefined && existsSync(path))) return;
  const draft = `${path}.${process.pid}.tmp`;
  try {
    symlinkSync(target, draft);
    renameSync(draft, path);
  } catch {
    rmSync(draft, { force: true });
  }
}
