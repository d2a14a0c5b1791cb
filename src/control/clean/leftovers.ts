// The files that `clean --leftovers` removes: the copies that were set aside, and the outputs that no infile wants.
import { basename, resolve } from 'node:path';
import { unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { Aside, isRemovableCopy } from '../../files/aside.js';
import type { OldFile } from '../../record/formats/old-outputs.js';
import { type Provenance, provenanceAt } from '../../record/formats/provenance.js';
import { readRemovedRuns } from '../../record/formats/removed-runs.js';
import { type Manifest, openRun } from '../../record/formats/run.js';
import { asideIn } from '../../record/outdir-paths.js';
import { otherRunOf, type Result, timeOf } from '../../results/memory.js';
import { filesInUse, findUnusedOutputs } from '../../results/unused-outputs.js';
import { previewUpdate } from '../change/preview-update.js';
import type { Session } from '../session.js';
import { currentRuns, type Survey } from './runs.js';
import { filesBelow } from './space.js';

export interface LeftoverFiles {
  /** Whole paths. */
  copies: string[];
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
  const [outputs, inUse] = [new Map<string, OldFile>(), new Set<string>()];
  const copies = filesBelow(asideIn(outdir));
  for (const { dir } of currentRuns(runs)) {
    const run = openRun(dir);
    const change = await previewUpdate(run, session);
    const { now, history: files } = change.facts;
    const changedSince = (result: Result) => {
      const madeIn = otherRunOf(result.attempts.at(-1)) ?? result.run ?? basename(dir);
      return changedVariables(provenanceAt(timeOf(result), history.get(madeIn) ?? []), run.manifest);
    };
    for (const { name, state } of findUnusedOutputs(change, change.facts, changedSince)) {
      outputs.set(now.pathOf(name), { name: now.pathOf(name), state });
    }
    for (const path of filesInUse(change, change.facts)) inUse.add(path);
    for (const table of [run.manifest.infile, ...Object.keys(run.manifest.sweeps?.files ?? {})]) {
      inUse.add(resolve(now.cwd, table));
    }
    // A folder for copies on another file system may serve other outdirs too, so only ours are taken from it.
    for (const copy of new Aside(outdir, now.cwd).copiesOf([...files.writes.keys()])) copies.push(copy);
  }
  return {
    copies: unique(copies).filter((path) => isRemovableCopy(path) && !inUse.has(path)),
    outputs: [...outputs.values()].filter(({ name }) => !inUse.has(name)),
  };
}

function changedVariables(then: Provenance | undefined, { variables: now }: Manifest) {
  const [before = {}, after = {}] = [then?.variables, now?.values];
  const names = Object.keys({ ...before, ...after }).filter((name) => before[name] !== after[name]);
  const inDirectives = [...(then?.variablesInDirectives ?? []), ...(now?.inDirectives ?? [])];
  return { names, chooseCommands: names.some((name) => inDirectives.includes(name)) };
}
