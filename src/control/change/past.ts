// Gathers what results are checked against: the memory, the history of each file, and the files as they are now.
import { join, resolve } from 'node:path';
import { tolerantly } from '../../common/errors.js';
import { declarationsOf } from '../../files/command-files.js';
import { FilesNow } from '../../files/files-now.js';
import { ownFolders } from '../../files/listings.js';
import type { CommandDraft, Plan } from '../../plan/types.js';
import { fileRecordReader } from '../../record/formats/stored-traces.js';
import { RunPaths } from '../../record/paths.js';
import type { Facts } from '../../results/facts.js';
import { FileHistory } from '../../results/file-history.js';
import { Matching } from '../../results/matching.js';
import { type Memory, type Result, withoutRepeats } from '../../results/memory.js';
import { PrerequisiteRule } from '../../results/prerequisites.js';
import type { EarlierStops } from '../../results/stops.js';
import { UndoneEdits } from '../../results/undone-edits.js';
import { findSkips, type Skips, skipsExisting } from '../../results/skips.js';
import type { Layer } from '../../settings/layers.js';
import type { Snapshot } from '../observe/snapshot.js';
import type { Session } from '../session.js';
import { resultsOfOtherRuns } from './other-runs.js';
import { resultsOfRun } from './remember.js';

export interface Past {
  /** Of the run, if there is one yet. */
  snapshot?: Snapshot;
  outdir: string;
  memory: Memory;
  history: FileHistory;
  now: FilesNow;
}

export interface Project {
  outdir: string;
  logdir?: string;
  cwd: string;
  infile: string;
  /** What the outdir's other runs are read for, if they are. */
  otherRunsFor?: 'update' | 'skip_existing';
  isDryRun: boolean;
}

export function projectOf(
  { run: { paths, manifest }, settings: { logdir } }: Snapshot,
  isDryRun: boolean,
): Project {
  return { outdir: paths.outdir, logdir, cwd: manifest.cwd, infile: manifest.infile, isDryRun };
}

export async function readPast(
  project: Project,
  snapshot: Snapshot | undefined,
  session: Session,
): Promise<Past> {
  const { outdir, cwd, infile, otherRunsFor } = project;
  const paths = snapshot?.run.paths;
  const now = new FilesNow(resolve(cwd), ownFolders(outdir, project), { infile, paths });
  const { inPlan, departed } = snapshot ? resultsOfRun(snapshot, now) : { inPlan: [], departed: [] };
  const whatIsLost = (dir: string) =>
    otherRunsFor === 'update'
      ? `the results of ${dir} are not used`
      : `skip_existing trusts what ${dir} left`;
  const seeker = { outdir, infile, ownRun: paths?.dir, mayWrite: !project.isDryRun, whatIsLost };
  const others = otherRunsFor ? await resultsOfOtherRuns(seeker, now, session) : [];
  if (paths) session.enter(paths);

  const read = fileRecordReader(paths ?? new RunPaths(join(outdir, 'new'), 0));
  const memory: Memory = {
    inPlan,
    elsewhere: [departed, ...others.map((results) => withoutRepeats(results, [...inPlan, ...departed]))],
    filesOf: (trace) =>
      (trace?.stored ?? trace?.storedInputs)?.startsWith('../') ? tolerantly(() => read(trace)) : read(trace),
  };
  return { snapshot, outdir, memory, history: new FileHistory(memory, now), now };
}

/** `inPlan` has the results of the commands that are known to be those of the run's plan. */
export function factsFor(
  { plan, drafts }: { plan: Plan; drafts?: CommandDraft[] },
  layers: Layer[],
  { snapshot, memory, history, now }: Past,
  inPlan?: Map<number, Result>,
): Facts {
  const matching = new Matching(plan, layers, memory, inPlan);
  const producerLinesOf = (id: number) => drafts?.[id - 1]?.producerLines;
  return {
    matching,
    history,
    now,
    prerequisites: new PrerequisiteRule(matching, producerLinesOf, plan === snapshot?.run.plan),
    undoneEdits: new UndoneEdits(matching, history),
    isLive: snapshot?.automatic ?? false,
  };
}

export function stopsOf({ snapshot }: Past): EarlierStops | undefined {
  return snapshot && { lasting: snapshot.stops.lasting, plan: snapshot.run.plan };
}

/** For `factsFor`. `places` has the id in the run's plan, if any, of each command of the plan that is checked. */
export function resultsInPlace({ memory }: Past, places: { id?: number }[]): Map<number, Result> {
  const byPresentId = new Map(memory.inPlan.map((result) => [result.status?.command.id, result]));
  return new Map(
    places.flatMap(({ id }, at) => {
      const result = byPresentId.get(id);
      return result ? [[at + 1, result]] : [];
    }),
  );
}

/** Undefined unless the plan has `skip_existing`. */
export function skipsAmong(
  isToRun: (id: number) => boolean,
  facts: Facts,
  { outdir }: Past,
): Skips | undefined {
  const { matching, now } = facts;
  if (!skipsExisting(matching.plan, matching.layers)) return undefined;
  return findSkips(facts, isToRun, (command) => {
    const settings = matching.settingsOf(command);
    const declared = declarationsOf(command.options ?? {}, settings, now.cwd);
    if (command.list || !settings.skip_existing || !declared.areUpToDate(outdir)) return undefined;
    return declared.outputs.flatMap(({ final }) => declared.matchesOf(final)).map(({ path }) => path);
  });
}
