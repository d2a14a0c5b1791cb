// Where a run's commands belong once the run, or the project around it, has been copied or moved.
import { existsSync, realpathSync } from 'node:fs';
import { basename, dirname, isAbsolute, join, relative, resolve } from 'node:path';
import { InputError } from '../../common/errors.js';
import { shellQuote } from '../../common/shell.js';
import type { Job } from '../../record/formats/ledger-entries.js';
import type { Manifest, Run } from '../../record/formats/run.js';
import { RunPaths } from '../../record/paths.js';
import { type Layer, resolveSettings } from '../../settings/layers.js';
import type { Session } from '../session.js';

/** The directory in which the commands should run now. `fallback` stands in for one that is gone. */
export function workingDirectoryOf(
  { paths, manifest }: { paths: RunPaths; manifest: Pick<Manifest, 'cwd' | 'infile' | 'settings'> },
  fallback?: string,
): string {
  const { cwd, infile, settings } = manifest;
  const origin = resolve(cwd, resolveSettings(settings.given).outdir, basename(paths.dir));
  const twin = twinOf(cwd, origin, paths.dir);
  const wasCopied = twin !== undefined && existsSync(twin) && !isSame(twin, cwd);
  if (wasCopied && !isAbsolute(infile) && existsSync(join(twin, infile))) return twin;
  if (wasCopied && !isSame(origin, paths.dir) && !isSame(cwd, process.cwd())) {
    if (isSame(twin, process.cwd())) return twin;
    throw new InputError({
      message: `this run was made in ${cwd}, and has been copied or moved since`,
      mend: `Go to where its commands should run, such as ${twin}, and run: slurmrunner resume ${shellQuote(paths.dir)}`,
    });
  }
  if (existsSync(cwd)) return cwd;
  if (fallback) return fallback;
  throw new InputError({
    message: `${cwd}, where the commands of this run belong, is gone`,
    mend: `Put it back, or go to where it is now and run: slurmrunner resume ${shellQuote(paths.dir)} --infile FILE`,
  });
}

/** Only `resume` follows a move, since only it is a request to run things here. */
export function requireUnmoved(run: Run): void {
  if (workingDirectoryOf(run) === run.manifest.cwd) return;
  throw new InputError({
    message: `this run was made in ${run.manifest.cwd}, and has been copied or moved since`,
    mend: `To go on with it here: slurmrunner resume ${shellQuote(run.paths.dir)}`,
  });
}

/** A whole path is taken at its word, even one that leads into the project's old place. */
export function warnOfFixedDirectories({ manifest, plan }: Run, session: Session): void {
  const all = [
    ...plan.stages.map(({ given }) => given.cwd),
    ...plan.commands.map(({ options }) => options?.cwd),
  ];
  const fixed = all.find((cwd) => cwd !== undefined && isWithin(manifest.cwd, cwd));
  if (!fixed) return;
  session.warn({
    message: `some commands still run in ${fixed}, because cwd gives that whole path`,
    mend: 'Make it a relative path, and add --infile.',
  });
}

/** A copy's ledger names the jobs of the run that it was copied from. Gives that run, if the job is one of those. */
export function originalOf({ paths }: Run, { script }: Job): string | undefined {
  const home = dirname(script);
  const isElsewhere = home !== paths.dir && existsSync(RunPaths.manifestIn(home)) && !isSame(home, paths.dir);
  return isElsewhere ? home : undefined;
}

/** The run with another working directory. Nothing is written. */
export function movedTo(cwd: string, { manifest, plan, ...run }: Run): Run {
  const moved = (path: string) =>
    isWithin(manifest.cwd, path) ? join(cwd, relative(manifest.cwd, path)) : path;
  const withMovedPaths = <T extends Layer>(layer: T): T => {
    const given = { ...layer.given };
    for (const key of ['outdir', 'logdir', 'process_table'] as const) given[key] &&= moved(given[key]);
    given.plugins &&= given.plugins.map(moved);
    return { ...layer, given };
  };
  const [settings, stages] = [withMovedPaths(manifest.settings), manifest.stages.map(withMovedPaths)];
  return {
    ...run,
    plan: { ...plan, stages: plan.stages.map(withMovedPaths) },
    manifest: { ...manifest, cwd, settings, stages },
  };
}

/** What is to `dir` as `cwd` was to `origin`, if the two can have moved together. */
function twinOf(cwd: string, origin: string, dir: string): string | undefined {
  let project = cwd;
  while (!isWithin(project, origin)) project = dirname(project);
  const below = `/${relative(project, origin)}`;
  return dir.endsWith(below) ? resolve('/', dir.slice(0, -below.length), relative(project, cwd)) : undefined;
}

function isWithin(parent: string, path: string): boolean {
  return isAbsolute(path) && !/^\.\.(\/|$)/.test(relative(parent, path));
}

function isSame(a: string, b: string): boolean {
  return existsSync(a) && existsSync(b) && realpathSync(a) === realpathSync(b);
}
