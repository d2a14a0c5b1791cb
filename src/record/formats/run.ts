import { mkdirSync, rmSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { byId, fromRanges, groupBy, sum, toRanges } from '../../common/collections.js';
import { codeOf, describeFileError, InputError, RecordError, tolerantly } from '../../common/errors.js';
import { safeName } from '../../common/words.js';
import { joinPlans, splitProvisional } from '../../plan/provisional.js';
import type { Command, Plan, Stage, SweepInputs, VariablesRead } from '../../plan/types.js';
import type { Layer } from '../../settings/layers.js';
import { removeFile, replaceFile } from '../files.js';
import { RunPaths } from '../paths.js';
import { exists, readBytes, readJson, readRequired } from '../shared-files.js';
import type { CarriedAttempts } from './batch-journal.js';
import { type Growth, type Outline, readOutline, writeOutline } from './growth.js';
import type { LedgerEntry } from './ledger-entries.js';
import { type PlanSize, readPlanFiles, writePlanFiles } from './plan-files.js';

/**
 * Format 2 has pools, packed logs and sweeps. Format 3 adds invalidations, parts, ends and the lists of `by`. Format 4
 * adds departed results, commands that are left out, and folders and variables in traces.
 */
export const FORMAT = 4;

/** The content of `run.json`. */
export interface Manifest {
  format: number;
  revision: number;
  /** How many parts its plan has. One, in formats 1 and 2. */
  parts?: number;
  created: string;
  /** Where commands run. */
  cwd: string;
  /** The infile's name, for messages. */
  infile: string;
  /** Of the infile's text, when it is a file that can be read again. */
  infileDigest?: string;
  /** If it uses `each`. */
  sweeps?: SweepInputs;
  variables?: VariablesRead;
  /** What flags and config files gave. Each stage has these too, beneath its `#HPC` lines. */
  settings: Layer;
  /** The `--configfile`, and what it gave. */
  config?: { path: string; given: Layer['given'] };
  stages: Stage[];
  order: number[];
  groups?: number;
  /** `update` made this plan, so hints name that, and not `resume`. */
  isUpdated?: boolean;
  /** It has late lists, or has been edited while it was live. */
  grows?: true;
  /** As ranges. */
  withdrawn?: string;
  /** How far edits have moved the lines of commands since those were written, as ranges and a number of lines. */
  lineShifts?: [commands: string, lines: number][];
}

export interface Run {
  paths: RunPaths;
  manifest: Manifest;
  plan: Plan;
  growth?: Growth;
  /** In a dry run of a change, nothing is written. This has what would have been. */
  imagined?: { entries: LedgerEntry[] } & CarriedAttempts;
}

export interface RunSource extends Pick<
  Manifest,
  'cwd' | 'infile' | 'infileDigest' | 'sweeps' | 'variables' | 'settings' | 'config' | 'isUpdated'
> {
  plan: Plan;
  /** What the globs of `each` matched, by directory. */
  globs?: Record<string, string[]>;
  growing?: { growth: Growth; outline: Outline };
}

/** Writes the files that come with a plan, before anybody can read that. */
type WriteBeside = (run: Run) => void;

export function createRun(
  outdir: string,
  jobname: string,
  source: RunSource,
  writeBeside: WriteBeside = () => undefined,
): Run {
  const now = new Date();
  const dir = makeUniqueDirectory(
    resolve(outdir),
    `${safeName(jobname).replace(/^[.-]+/, '') || 'job'}-${timestamp(now)}`,
  );
  try {
    return startRevision(
      { paths: new RunPaths(dir, 0), manifest: { created: now.toISOString() } },
      source,
      writeBeside,
    );
  } catch (error) {
    rmSync(dir, { recursive: true, force: true });
    throw error;
  }
}

/** Gives a run at rest a new plan. Without `writeBeside`, it writes nothing, and only gives the run as it would be. */
export function startRevision(
  {
    paths: { dir, revision },
    manifest: { created },
  }: { paths: RunPaths; manifest: Pick<Manifest, 'created'> },
  source: RunSource,
  writeBeside?: WriteBeside,
): Run {
  const remove = (number: number) =>
    rmSync(new RunPaths(dir, number).planDir, { recursive: true, force: true });
  const run = runOf(
    new RunPaths(dir, revision + 1),
    { format: FORMAT, revision: revision + 1, parts: 1, created },
    source,
  );
  if (!writeBeside) return run;
  remove(revision + 1);
  writePart(run, source);
  writeBeside(run);
  commitRevision(run);
  // The new revision has all the attempts of the older ones. Someone may still be reading the last of those.
  if (revision > 1) tolerantly(() => remove(revision - 1));
  return run;
}

function runOf(
  paths: RunPaths,
  head: Pick<Manifest, 'format' | 'revision' | 'parts' | 'created' | 'withdrawn' | 'lineShifts'>,
  { plan, growing, cwd, infile, infileDigest, sweeps, variables, settings, config, isUpdated }: RunSource,
): Run {
  const [{ stages, order, groups }] = splitProvisional(plan);
  const source = { cwd, infile, infileDigest, sweeps, variables, settings, config, isUpdated };
  const manifest = {
    ...head,
    ...source,
    stages,
    order,
    groups: groups.length,
    grows: growing && (true as const),
  };
  return { paths, plan, manifest, growth: growing?.growth };
}

/** Writes what the plan has beyond `written`. Nobody reads that until `commitRevision`. */
function writePart(
  { paths, manifest: { parts = 1 } }: Run,
  { plan, globs = {}, growing }: RunSource,
  written?: Required<PlanSize>,
): void {
  const [firm, provisional] = splitProvisional(plan);
  writePlanFiles(paths, firm, written);
  if (Object.keys(globs).length > 0) replaceFile(paths.globs, JSON.stringify(globs));
  if (!growing) return;
  replaceFile(paths.growth(parts), JSON.stringify({ ...growing.growth, provisional }));
  writeOutline(paths.outline(parts), growing.outline, plan);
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
  const { stages, order, groups } = manifest;
  const size = { batches: sum(stages, ({ batches }) => batches.count), groups };
  const plan = { stages, order, ...readPlanFiles(paths, size) };
  if (!manifest.grows) return { paths, manifest, plan };
  for (const id of fromRanges(manifest.withdrawn ?? '')) byId(plan.commands, id).standing = 'withdrawn';
  for (const [commands, lines] of manifest.lineShifts ?? []) {
    for (const id of fromRanges(commands)) byId(plan.commands, id).line += lines;
  }
  try {
    const { provisional, ...growth } = readJson(paths.growth(manifest.parts ?? 1)) as Growth & {
      provisional: Plan;
    };
    return { paths, manifest, plan: joinPlans(plan, provisional), growth };
  } catch (error) {
    if (readVersion(dir).parts === manifest.parts) throw error;
    return openRun(dir);
  }
}

/** The same run, read again only if its plan has been edited or has grown meanwhile. */
export function refreshRun(run: Run): Run {
  if (run.imagined) return run;
  const { revision, parts } = readVersion(run.paths.dir);
  return revision === run.paths.revision && parts === (run.manifest.parts ?? 1)
    ? run
    : openRun(run.paths.dir);
}

/**
 * Gives a run that may be live a plan that goes on from its own, for one who holds its ledger. Nobody reads the new
 * lines until `run.json` counts them, so a kill leaves the old plan or the new. `writeBeside` is as for a revision.
 */
export function addPart(
  { paths, manifest, plan: old }: Run,
  source: RunSource,
  writeBeside?: WriteBeside,
): Run {
  const [[firm], { commands }] = [splitProvisional(old), source.plan];
  const moved = groupBy(firm.commands, ({ id, line }) => byId(commands, id).line - line);
  moved.delete(0);
  const rangesOf = (some: Command[]) => toRanges(some.map(({ id }) => id));
  const { format, revision, created, parts = 1, lineShifts = [] } = manifest;
  const head = {
    ...{ format, revision, parts: parts + 1, created },
    withdrawn: rangesOf(commands.filter(({ standing }) => standing === 'withdrawn')),
    lineShifts: [
      ...lineShifts,
      ...[...moved].map(([lines, some]): [string, number] => [rangesOf(some), lines]),
    ],
  };
  const grown = runOf(paths, head, source);
  if (!writeBeside) return grown;
  writeBeside(grown);
  writePart(grown, source, { batches: firm.batches.length, groups: firm.groups.length });
  commitRevision(grown);
  for (const path of [paths.growth(parts), paths.outline(parts)]) removeFile(path);
  return grown;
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
      message: `cannot write in the outdir ${outdir}: ${describeFileError(error)}`,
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

/** Which plan a run has now. It is read from the first lines of `run.json`, since the whole can be large. */
export function readVersion(dir: string): { revision: number; parts: number; created: string } {
  const path = RunPaths.manifestIn(dir);
  const head = (readBytes(path, 0, 200) ?? readRequired(path)).toString();
  const field = (name: string) => new RegExp(`"${name}":\\s*"?([^",\\s}]+)`).exec(head)?.[1];
  return {
    revision: Number(field('revision') ?? 0),
    parts: Number(field('parts') ?? 1),
    created: field('created') ?? '',
  };
}

export function outlineOf({ paths, manifest, plan }: Run): Outline | undefined {
  return manifest.grows && readOutline(paths.outline(manifest.parts ?? 1), plan);
}
