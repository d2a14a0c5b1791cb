// The results of an outdir's other runs. Those of the runs that have ended are kept in an index, with only the latest
// result of each command. The index is made again whenever it does not fit the runs, so losing it loses nothing.
// The runs that `clean` has removed count as one more run, whose results have been written down for good.
import { basename, dirname, join, normalize, resolve } from 'node:path';
import { groupBy } from '../../common/collections.js';
import { InputError, messageOf, RecordError, tolerantly } from '../../common/errors.js';
import { FilesNow } from '../../files/files-now.js';
import { replaceFile } from '../../record/files.js';
import type { Provenance } from '../../record/formats/provenance.js';
import {
  nameOfRemovedRuns,
  readRemovedRuns,
  type RemovedRuns,
  writeRemovedRuns,
} from '../../record/formats/removed-runs.js';
import { openRun, readManifest } from '../../record/formats/run.js';
import { packResults, type StoredResults, unpackResults } from '../../record/formats/stored-results.js';
import { fileRecordReader } from '../../record/formats/stored-traces.js';
import { resultIndexIn } from '../../record/outdir-paths.js';
import { RunPaths } from '../../record/paths.js';
import { listFolder, readJson } from '../../record/shared-files.js';
import {
  idOf,
  otherRunOf,
  type OutdirResult,
  type PastAttempt,
  type Result,
  timeOf,
} from '../../results/memory.js';
import { hasEnded, observe, type Snapshot } from '../observe/snapshot.js';
import { submittedRuns } from '../observe/submitted-runs.js';
import { workingDirectoryOf } from '../prepare/moved-run.js';
import type { Session } from '../session.js';
import { resultsOfRun } from './remember.js';

const MOST_SUPERSEDED = 20;

interface Index extends StoredResults<OutdirResult> {
  /** By name: something that differs whenever the run has been given more to do. */
  runs: Record<string, string>;
}

interface Seeker {
  outdir: string;
  infile: string;
  /** The run whose own results are known already. */
  ownRun?: string;
  mayWrite: boolean;
  /** Starts the warning about a run that cannot be read. */
  whatIsLost: (dir: string) => string;
}

/** A list for each infile. Only runs that work in the same directory count. */
export async function resultsOfOtherRuns(
  seeker: Seeker,
  now: FilesNow,
  session: Session,
): Promise<Result[][]> {
  const { outdir, ownRun = '' } = seeker;
  const others = submittedRuns(outdir).filter((dir) => dir !== ownRun);
  const removed = readRemovedRuns(outdir);
  if (others.length + removed.length === 0) return [];
  const stored = tolerantly(() => readJson(resultIndexIn(outdir)) as Index);
  const names = new Set([...others, ownRun, ...removed.map(({ name }) => name)].map((dir) => basename(dir)));
  const isWhole = stored && Object.keys(stored.runs).every((name) => names.has(name));
  const runs = isWhole ? { ...stored.runs } : {};
  let indexed = isWhole ? unpackResults<OutdirResult>(stored) : [];
  const [wanted, fresh, live] = [new Set<string>(), [] as OutdirResult[][], [] as OutdirResult[][]];

  const worksHere = (dir: string, manifest: RemovedRuns['manifest']) =>
    tolerantly(() => resolve(workingDirectoryOf({ paths: new RunPaths(dir, 0), manifest }))) === now.cwd;

  for (const each of removed.filter(({ name, manifest }) => worksHere(join(outdir, name), manifest))) {
    const [{ name }, stamp] = [each, String(Object.keys(each.runs).length)];
    wanted.add(name);
    if (runs[name] === stamp) continue;
    indexed = indexed.filter(({ run }) => run !== name);
    fresh.push(unpackResults(each));
    runs[name] = stamp;
  }
  for (const dir of others) {
    try {
      const [name, manifest] = [basename(dir), readManifest(dir)];
      const paths = new RunPaths(dir, manifest.revision);
      if (!worksHere(dir, manifest)) continue;
      wanted.add(name);
      const stamp = `${manifest.revision} ${manifest.parts} ${listFolder(dirname(paths.ledger)).length}`;
      if (runs[name] === stamp) continue;
      indexed = indexed.filter(({ run }) => run !== name);
      Reflect.deleteProperty(runs, name);
      const snapshot = await observe(openRun(dir), session);
      const isSettled = hasEnded(snapshot) && !snapshot.silence;
      (isSettled ? fresh : live).push(knownResultsOf(snapshot, now));
      if (isSettled) runs[name] = stamp;
    } catch (error) {
      // A purge of old files must not stand in the way of new runs.
      if (!(error instanceof RecordError || error instanceof InputError)) throw error;
      session.warn({ message: `${seeker.whatIsLost(dir)}: ${messageOf(error)}` });
    }
  }
  if (fresh.length > 0) indexed = latestOfEach([indexed, ...fresh]);
  if (fresh.length > 0 && seeker.mayWrite) {
    const index: Index = { runs, ...packResults(indexed) };
    tolerantly(() => replaceFile(resultIndexIn(outdir), JSON.stringify(index)));
  }
  const all = (live.length > 0 ? latestOfEach([indexed, ...live]) : indexed).filter(({ run }) =>
    wanted.has(run),
  );
  for (const result of all) {
    result.origin = result.infile === normalize(seeker.infile) ? 'earlier_run' : 'other_infile';
  }
  return [...groupBy(all, ({ infile }) => infile).values()];
}

/** For a run that is about to be removed. Each trace gets its files inside, since the run's stored ones will be gone. */
export function rememberForGood(snapshot: Snapshot, provenance: Provenance[]): void {
  const { paths, manifest } = snapshot.run;
  const [name, read] = [nameOfRemovedRuns(manifest.cwd), fileRecordReader(paths)];
  const withFilesInside = (attempt: PastAttempt): PastAttempt => {
    const { end } = attempt;
    const record = end?.basis && tolerantly(() => read(end.basis));
    const basis = record && { ...end.basis, ...record, stored: undefined, storedInputs: undefined };
    return basis ? { ...attempt, end: { ...end, basis } } : attempt;
  };
  const now = new FilesNow(tolerantly(() => workingDirectoryOf(snapshot.run)) ?? manifest.cwd, []);
  const own = knownResultsOf(snapshot, now).map((result) => ({
    ...result,
    run: name,
    attempts: result.attempts.map(withFilesInside),
  }));
  const earlier = readRemovedRuns(paths.outdir).find((each) => each.name === name);
  const { cwd, infile, settings } = manifest;
  writeRemovedRuns(paths.outdir, {
    name,
    manifest: { cwd, infile, settings: { given: { outdir: settings.given.outdir }, origins: {} } },
    runs: { ...earlier?.runs, [basename(paths.dir)]: provenance },
    ...packResults(latestOfEach([earlier ? unpackResults(earlier) : [], own])),
  });
}

function knownResultsOf(snapshot: Snapshot, now: FilesNow): OutdirResult[] {
  const { paths, manifest } = snapshot.run;
  const { inPlan, departed } = resultsOfRun(snapshot, now);
  return [...inPlan, ...departed]
    .filter(({ attempts, state }) => attempts.length > 0 || state !== 'none')
    .map((result) => seenFromOutside(result, basename(paths.dir), manifest.infile));
}

function latestOfEach(runs: OutdirResult[][]): OutdirResult[] {
  const latest = new Map<string, OutdirResult>();
  for (const results of runs) {
    for (const [key, copies] of groupBy(results, ({ infile, key }) => JSON.stringify([infile, key]))) {
      copies.forEach((result, copy) => {
        const other = latest.get(key + String(copy));
        const [older, newer] = other && timeOf(other) > timeOf(result) ? [result, other] : [other, result];
        const supersededIds = older && [
          idOf(older) ?? '',
          ...(older.supersededIds ?? []),
          ...(newer.supersededIds ?? []),
        ];
        latest.set(key + String(copy), {
          ...newer,
          supersededIds: supersededIds?.slice(0, MOST_SUPERSEDED) ?? newer.supersededIds,
        });
      });
    }
  }
  return [...latest.values()];
}

/** With paths that lead to its files from any run of the outdir. */
function seenFromOutside(result: Result, run: string, infile: string): OutdirResult {
  const moved = (path: string) => (/^(\/|\.\.\/)/.test(path) ? path : `../${run}/${path}`);
  const attempts = result.attempts.map(({ start, end, id, node }): PastAttempt => {
    const { packed, basis } = end ?? {};
    const { stored, storedInputs } = basis ?? {};
    const trace = basis && {
      ...basis,
      stored: stored && moved(stored),
      storedInputs: storedInputs && moved(storedInputs),
    };
    return {
      id,
      node,
      start: { ...start, run: otherRunOf({ start, node }) ?? run, log: moved(start.log) },
      end: end && { ...end, basis: trace, packed: packed && { ...packed, log: moved(packed.log) } },
    };
  });
  return { ...result, attempts, status: undefined, run, infile: normalize(infile) };
}
