// The run that `update` goes on with.
import { realpathSync } from 'node:fs';
import { resolve } from 'node:path';
import { tolerantly } from '../../common/errors.js';
import { readTextFile } from '../../common/text-file.js';
import { digest } from '../../common/words.js';
import { journalFilePath } from '../../record/formats/journal.js';
import { listRuns } from '../../record/formats/outdir.js';
import { type Manifest, readManifest } from '../../record/formats/run.js';
import { firstUpdateIn } from '../../record/outdir-paths.js';
import { RunPaths } from '../../record/paths.js';
import { exists, readWhole } from '../../record/shared-files.js';
import { workingDirectoryOf } from '../prepare/moved-run.js';
import { isDryRun } from './submitted-runs.js';

/**
 * The infile's latest run, or else that of an infile which is gone and had the same text. A dry run is no run to go on
 * with. One that cannot be read is an error if it may be the infile's, so that its work is not done twice unasked.
 */
export async function latestRunOf(
  infile: string,
  outdir: string,
  mayHaveHadOne = true,
): Promise<string | undefined> {
  const orphans: [dir: string, Manifest][] = [];
  const unreadable: unknown[] = [];
  const own = listRuns(outdir).findLast((dir) => {
    let manifest;
    try {
      manifest = readManifest(dir);
    } catch (error) {
      const name = infileNamedIn(dir);
      if (name !== undefined && realPathOf(name) === realPathOf(infile)) throw error;
      if (name === undefined) unreadable.push(error);
      return false;
    }
    const cwd = tolerantly(() =>
      workingDirectoryOf({ paths: new RunPaths(dir, 0), manifest }, process.cwd()),
    );
    const path = realPathOf(resolve(cwd ?? manifest.cwd, manifest.infile));
    if (path === realPathOf(infile)) return !isDryRun(dir);
    if (cwd === process.cwd() && !exists(path)) orphans.push([dir, manifest]);
    return false;
  });
  if (own) return own;
  const hadRun = () => exists(journalFilePath(firstUpdateIn(outdir, resolve(infile)), 1));
  if (unreadable.length > 0 && mayHaveHadOne && hadRun()) throw unreadable[0];
  const text = orphans.length > 0 ? digest(await readTextFile(infile, 'infile')) : '';
  return orphans.find(([dir, { infileDigest }]) => infileDigest === text && !isDryRun(dir))?.[0];
}

/** From a `run.json` that may be cut short. */
function infileNamedIn(dir: string): string | undefined {
  const text = tolerantly(() => readWhole(RunPaths.manifestIn(dir)))?.toString() ?? '';
  return tolerantly(() => JSON.parse(/"infile":\s*("(?:[^"\\]|\\.)*")/.exec(text)?.[1] ?? '') as string);
}

function realPathOf(path: string): string {
  return tolerantly(() => realpathSync(path)) ?? resolve(path);
}
