// `why`: the commands that made a file, from the memory of an outdir.
import { realpathSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { changedVariable } from '../common/assignments.js';
import { byId, entryOf, unique } from '../common/collections.js';
import { InputError, messageOf, RecordError, tolerantly } from '../common/errors.js';
import { describeReason } from '../common/reasons.js';
import { Aside } from '../files/aside.js';
import type { Command } from '../plan/types.js';
import { type Provenance, provenanceAt, readProvenance } from '../record/formats/provenance.js';
import { readRemovedRuns } from '../record/formats/removed-runs.js';
import { openRun, readManifest } from '../record/formats/run.js';
import { RunPaths } from '../record/paths.js';
import { exists } from '../record/shared-files.js';
import { differInVariables, type Key } from '../results/key.js';
import { idOfAttempt, otherRunOf, succeeded } from '../results/memory.js';
import { type Origin, Origins } from '../results/origins.js';
import { type Past, readPast } from './change/past.js';
import type { Change } from './change/plan-change.js';
import { previewUpdate } from './change/preview-update.js';
import { logOfAttempt } from './inspect.js';
import { latestRunOf } from './observe/run-of-infile.js';
import { submittedRuns } from './observe/submitted-runs.js';
import { workingDirectoryOf } from './prepare/moved-run.js';
import type { Session } from './session.js';

/** Whether `update` would keep the result. `unknown` is for one that it keeps and cannot vouch for. */
export interface Standing {
  state: 'holds' | 'stale' | 'unknown';
  reason?: string;
}

export interface DescribedAttempt extends Origin {
  infile: string;
  /** The attempt's command in the infile as it is now, if it has one. */
  command?: Command;
  /** The run in which the attempt was made. */
  run: string;
  log?: string;
  provenance?: Provenance;
  standing: Standing;
}

export interface Answer {
  /** The directory in which the commands ran. */
  project: string;
  path: string;
  exists: boolean;
  /** If it is not there: the copies of it that were set aside. */
  copies: string[];
  /** Empty if no command is known to have made the file. */
  makers: DescribedAttempt[];
  /** With `all`: the makers and all that came before them, and the inputs that no command made. */
  ancestry?: { makers: DescribedAttempt[]; raw: string[] };
  readers: DescribedAttempt[];
  /** The infiles that have an `each` over the file. */
  sheetOf: string[];
  /** A command that is running names the file. */
  isInUse: boolean;
  /** The file is not as its last writer left it. */
  hasChanged: boolean;
  /** Some commands ran unobserved, and may have made a file that they do not name. */
  mayBeUnseen: boolean;
}

export async function why(
  file: string,
  { outdir, all }: { outdir: string; all?: boolean },
  session: Session,
): Promise<Answer> {
  const runs = runsOf(outdir);
  // The runs of one outdir may have been submitted from several directories.
  const cwd = (runs.find((run) => run.cwd === process.cwd()) ?? runs.at(-1))?.cwd ?? process.cwd();
  const project = { outdir: resolve(outdir), cwd, infile: '', isDryRun: true };
  const past = await readPast({ ...project, otherRunsFor: 'update' }, undefined, session);
  const { history, now, memory } = past;
  const origins = new Origins(past);
  const spellings = [resolve(file), tolerantly(() => realpathSync(file)) ?? resolve(file)];
  const path =
    spellings.find((each) => origins.of(each).length + history.readsOf(each).length > 0) ?? resolve(file);
  const own = origins.of(path);
  const ancestry = all && own.length > 0 ? origins.withAncestors(own) : undefined;
  const describer = new Describer(past, session);
  const last = history.sureWritesOf(path).at(-1);
  return {
    project: now.cwd,
    path,
    exists: now.exists(path),
    copies: now.exists(path) ? [] : new Aside(past.outdir, now.cwd).copiesOf([path]),
    makers: await describer.describe(own),
    ancestry: ancestry && { ...ancestry, makers: await describer.describe(ancestry.origins) },
    readers: own.length > 0 ? [] : await describer.describe(origins.readersOf(path)),
    sheetOf: unique(runs.flatMap(({ infile, sheets }) => (sheets.includes(path) ? infile : []))),
    isInUse: history.isInUse(path),
    hasChanged: last?.entry.after !== undefined && now.exists(path) && !now.matches(path, last.entry.after),
    mayBeUnseen: memory.elsewhere
      .flat()
      .some(({ attempts }) => attempts.some(({ end }) => !end?.basis?.isObserved)),
  };
}

function runsOf(outdir: string): { cwd: string; infile: string; sheets: string[] }[] {
  const describe = (dir: string) => {
    const manifest = readManifest(dir);
    const cwd = resolve(workingDirectoryOf({ paths: new RunPaths(dir, 0), manifest }));
    const sheets = Object.keys(manifest.sweeps?.files ?? {}).map((name) => resolve(cwd, name));
    return { cwd, infile: manifest.infile, sheets };
  };
  const runs = submittedRuns(outdir).flatMap((dir) => tolerantly(() => describe(dir)) ?? []);
  if (runs.length === 0 && readRemovedRuns(outdir).length === 0) {
    throw new InputError({
      message: `nothing has run in the outdir ${outdir}`,
      mend: 'Go to the directory that you submit from, or name the outdir after the file.',
    });
  }
  return runs;
}

/** What `update` makes of an infile: its change, with the ids of the commands by those of their attempts. */
type Preview = { change: Change; ids: Map<string, number> } | { problem: string };

class Describer {
  private readonly previews = new Map<string, Promise<Preview>>();
  private readonly provenances = new Map<string, Provenance[]>();

  constructor(
    private readonly past: Past,
    private readonly session: Session,
  ) {}

  async describe(origins: Origin[]): Promise<DescribedAttempt[]> {
    const makers: DescribedAttempt[] = [];
    for (const origin of origins) {
      const { result, attempt } = origin;
      const { infile = '', run: holder = '' } = result;
      const run = join(this.past.outdir, otherRunOf(attempt) ?? holder);
      const found = await entryOf(this.previews, infile, () => this.preview(infile, holder));
      const id = 'ids' in found ? found.ids.get(idOfAttempt(attempt)) : undefined;
      const log = logOfAttempt({ paths: new RunPaths(run, 0) }, attempt)?.path;
      makers.push({
        ...origin,
        infile,
        run,
        command: id && 'change' in found ? byId(found.change.shape.plan.commands, id) : undefined,
        log: log && exists(log) ? log : undefined,
        provenance: provenanceAt(attempt.start.time, this.provenanceOf(run)),
        standing: standingOf(origin, found, id),
      });
    }
    return makers;
  }

  private async preview(infile: string, holder: string): Promise<Preview> {
    const { outdir, now } = this.past;
    try {
      const latest = exists(now.pathOf(infile)) ? await latestRunOf(now.pathOf(infile), outdir) : undefined;
      const dir = latest ?? join(outdir, holder);
      if (!exists(RunPaths.manifestIn(dir))) {
        return { problem: `${infile} is gone, and its run has been removed` };
      }
      const change = await previewUpdate(openRun(dir), this.session);
      const ids = change.shape.plan.commands.flatMap(({ id }) => {
        const result = change.results[id - 1] ?? change.facts.matching.ownOrReplaced(id);
        return (result?.attempts ?? []).map((attempt): [string, number] => [idOfAttempt(attempt), id]);
      });
      return { change, ids: new Map(ids) };
    } catch (error) {
      if (error instanceof InputError || error instanceof RecordError) return { problem: messageOf(error) };
      throw error;
    }
  }

  private provenanceOf(run: string): Provenance[] {
    return entryOf(this.provenances, run, () => {
      const removed = () =>
        readRemovedRuns(this.past.outdir).flatMap(({ runs }) => runs[basename(run)] ?? []);
      return exists(run) ? readProvenance(new RunPaths(run, 0)) : removed();
    });
  }
}

function standingOf({ attempt, result }: Origin, found: Preview, id: number | undefined): Standing {
  if (!succeeded(attempt)) return { state: 'stale', reason: 'the attempt did not succeed' };
  if ('problem' in found) return { state: 'unknown', reason: found.problem };
  if (!id) return standingOfStranger(result.key, found.change);
  const { reasons, findings, results } = found.change;
  const reason = reasons.get(id);
  if (reason) return { state: 'stale', reason: describeReason(reason) };
  const kept = results[id - 1]?.attempts.findLast(succeeded);
  if (kept && idOfAttempt(kept) !== idOfAttempt(attempt) && !kept.end?.basis?.isRemake) {
    return { state: 'stale', reason: 'its command has run again since' };
  }
  const doubt = findings
    .get(id)
    ?.find(({ action, cause }) => action === 'unknown' || cause === 'edited_by_hand');
  return doubt ? { state: 'unknown', reason: describeReason(doubt) } : { state: 'holds' };
}

/** `update` checks only the commands that the infile gives now, which are not those of another data set. */
function standingOfStranger(key: Key, { shape: { plan } }: Change): Standing {
  const twin = key.assignments && plan.commands.find((command) => differInVariables(key, command));
  return twin
    ? {
        state: 'unknown',
        reason: `it is for another ${changedVariable(key, twin)}, and is checked only by an update with that`,
      }
    : { state: 'stale', reason: 'it is not among the commands that the infile gives now' };
}
