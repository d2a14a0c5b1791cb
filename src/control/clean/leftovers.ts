// The files that `clean --leftovers` removes: the copies that were set aside, and the outputs that no infile wants.
import { basename, resolve } from 'node:path';
import { unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { Aside, isRemovableCopy } from '../../files/aside.js';
import type { OldFile } from '../../record/formats/old-outputs.js';
import { type Provenance, provenanceAt } from '../../record/formats/provenance.js';
import { readRemovedRuns } from '../../record/formats/removed-runs.js';
import { openRun } from '../../record/formats/run.js';
import { asideIn } from '../../record/outdir-paths.js';
import { otherRunOf, type Result, timeOf } from '../../results/memory.js';
import { filesInUse, findUnusedOutputs } from '../../results/unused-outputs.js';
import { review } from '../change/review.js';
import type { Session } from '../session.js';
import { currentRuns, type Survey } from './runs.js';
import { filesBelow } from './space.js';

export interface LeftoverFiles {
  /** Whole paths. */
  copies: string[];
  /** The folders that hold those copies. */
  stores: string[];
  /** Each `name` is a whole path. */
  outputs: OldFile[];
}

export async function findLeftovers(
  outdir: string,
  runs: Survey[],
  session: Session,
): Promise<LeftoverFiles> {
  const live = runs.find(({ isLive }) => isLive);
  if (live) {
    throw new InputError({
      place: { source: '--leftovers' },
      message: `the run ${basename(live.dir)} is live, so nobody can say yet which files are left over`,
      mend: 'Wait for it, or leave out --leftovers. Nothing has been removed.',
    });
  }
  const history = new Map([
    ...readRemovedRuns(outdir).flatMap((removed) => Object.entries(removed.runs)),
    ...runs.map(({ dir, provenance }): [string, Provenance[]] => [basename(dir), provenance]),
  ]);
  const [outputs, inUse, stores] = [new Map<string, OldFile>(), new Set<string>(), [asideIn(outdir)]];
  for (const { dir } of currentRuns(runs)) {
    const run = openRun(dir);
    const change = await review(run, session);
    const { now, history: files } = change.facts;
    // What was made with other values on the command line is for another data set, or another try.
    const givenNow = givenIn(history.get(basename(dir))?.at(-1));
    const isSpared = (result: Result) => {
      const madeIn = otherRunOf(result.attempts.at(-1)) ?? result.run ?? basename(dir);
      return givenIn(provenanceAt(timeOf(result), history.get(madeIn) ?? [])) !== givenNow;
    };
    for (const { name, state } of findUnusedOutputs(change, change.facts, isSpared)) {
      outputs.set(now.pathOf(name), { name: now.pathOf(name), state });
    }
    for (const path of filesInUse(change, change.facts)) inUse.add(path);
    for (const table of [run.manifest.infile, ...Object.keys(run.manifest.sweeps?.files ?? {})]) {
      inUse.add(resolve(now.cwd, table));
    }
    stores.push(...new Aside(outdir, now.cwd).rootsFor([...files.writes.keys()]));
  }
  const roots = unique(stores);
  return {
    copies: roots
      .flatMap((root) => filesBelow(root))
      .filter((path) => isRemovableCopy(path) && !inUse.has(path)),
    stores: roots,
    outputs: [...outputs.values()].filter(({ name }) => !inUse.has(name)),
  };
}

function givenIn({ givenVariables = [], variables = {} }: Partial<Provenance> = {}): string {
  return JSON.stringify(givenVariables.toSorted().map((name) => [name, variables[name]]));
}
