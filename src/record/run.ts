import { mkdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { codeOf, fileTrouble, InputError, RecordError } from '../common/errors.js';
import { safeName } from '../common/words.js';
import type { Command, Plan, Stage } from '../plan/types.js';
import type { Layer } from '../settings/layers.js';
import { replaceFile } from './files.js';
import { RunPaths } from './paths.js';
import { readPlanFiles, writePlanFiles } from './plan-files.js';
import { readRevision } from './revision.js';
import { exists, readJson } from './shared-files.js';

/**
 * Format 2 adds pools, packed logs and sweeps, and format 3 the lists of `by`. A run has the lowest format that can
 * hold it, so that earlier releases read what they can and refuse the rest.
 */
export const FORMAT = 3;

export function formatFor(layers: Layer[]): number {
  const isNew = ({ given }: Layer) =>
    (given.workers && given.scheduler !== 'local') || given.keep_logs === 'packed';
  return layers.some(isNew) ? 2 : 1;
}

function hasLists({ commands }: Plan): boolean {
  const isFirstOfLine = ({ id, line }: Command) => commands[id - 2]?.line !== line;
  return commands.some(
    (command) => isFirstOfLine(command) && Object.values(command.values ?? {}).some(Array.isArray),
  );
}

/** The content of `run.json`. */
export interface Manifest {
  format: number;
  revision: number;
  created: string;
  /** Where commands run. */
  cwd: string;
  /** The infile's name, for messages. */
  infile: string;
  /** Of the infile's text, when it is a file that can be read again. */
  infileDigest?: string;
  /** If it uses `each`: the digests of the files that were read for that, by path, and of all the values. */
  sweeps?: { files: Record<string, string>; digest: string };
  /** What flags and config files gave. Each stage has these too, beneath its `#HPC` lines. */
  settings: Layer;
  stages: Stage[];
  order: number[];
}

export interface Run {
  paths: RunPaths;
  manifest: Manifest;
  plan: Plan;
}

export interface RunSource extends Pick<Manifest, 'cwd' | 'infile' | 'infileDigest' | 'sweeps' | 'settings'> {
  plan: Plan;
  /** What the globs of `each` matched, by directory. */
  globs?: Record<string, string[]>;
}

export function createRun(outdir: string, jobname: string, source: RunSource): Run {
  const now = new Date();
  const dir = makeUniqueDirectory(
    resolve(outdir),
    `${safeName(jobname).replace(/^[.-]+/, '') || 'job'}-${timestamp(now)}`,
  );
  try {
    const run = draftRevision(new RunPaths(dir, 1), now.toISOString(), source);
    commitRevision(run);
    return run;
  } catch (error) {
    rmSync(dir, { recursive: true, force: true });
    throw error;
  }
}

/** Writes a plan that nobody reads until `commitRevision`. */
export function draftRevision(
  paths: RunPaths,
  created: string,
  { plan, globs = {}, ...source }: RunSource,
): Run {
  rmSync(paths.planDir, { recursive: true, force: true });
  writePlanFiles(paths, plan);
  if (Object.keys(globs).length > 0) replaceFile(paths.globs, JSON.stringify(globs));
  const { stages, order } = plan;
  return {
    paths,
    plan,
    manifest: {
      format: source.sweeps ? (hasLists(plan) ? 3 : 2) : formatFor(stages),
      revision: paths.revision,
      created,
      ...source,
      stages,
      order,
    },
  };
}

export function readGlobs({ globs }: RunPaths): RunSource['globs'] {
  return exists(globs) ? (readJson(globs) as RunSource['globs']) : undefined;
}

export function commitRevision({ paths, manifest }: Run): void {
  replaceFile(paths.manifest, `${JSON.stringify(manifest, null, manifest.stages.length > 100 ? 0 : 2)}\n`);
}

export function openRun(dir: string): Run {
  const manifest = readManifest(dir);
  const paths = new RunPaths(dir, manifest.revision);
  return {
    paths,
    manifest,
    plan: { stages: manifest.stages, order: manifest.order, ...readPlanFiles(paths) },
  };
}

/** The same run, read again only if its infile was edited meanwhile. */
export function refreshRun(run: Run): Run {
  const { dir, revision } = run.paths;
  return readRevision(dir) === revision ? run : openRun(dir);
}

export function readManifest(dir: string): Manifest {
  const path = RunPaths.manifestIn(dir);
  const manifest = readJson(path) as Partial<Manifest> | null;
  if (typeof manifest?.format !== 'number') throw new RecordError(`${path} was not written by slurmrunner`);
  if (manifest.format <= FORMAT) return manifest as Manifest;
  throw new InputError({
    message: `${dir} is a run of format ${manifest.format}, and this slurmrunner reads formats up to ${FORMAT}`,
    mend: 'Upgrade slurmrunner to open it.',
  });
}

function timestamp(date: Date): string {
  const local = new Date(date.getTime() - date.getTimezoneOffset() * 60_000);
  return local.toISOString().slice(0, 19).replace(/[-:]/g, '').replace('T', '-');
}

function makeUniqueDirectory(outdir: string, name: string): string {
  const cannotWrite = (error: unknown) =>
    new InputError({
      message: `cannot write in the outdir ${outdir}: ${fileTrouble(error)}`,
      mend: 'Choose another with --outdir.',
    });
  try {
    mkdirSync(outdir, { recursive: true });
  } catch (error) {
    throw cannotWrite(error);
  }
  for (let copy = 1; ; copy++) {
    const dir = join(outdir, copy === 1 ? name : `${name}-${copy}`);
    try {
      mkdirSync(dir);
      return dir;
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw cannotWrite(error);
    }
  }
}
