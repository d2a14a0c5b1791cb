import { readBytes } from './files.js';
import { RunPaths } from './paths.js';

/** The current revision, from the first lines of `run.json`: the whole can be large, and every worker asks. */
export function readRevision(dir: string): number {
  return Number(/"revision":\s*(\d+)/.exec(readBytes(RunPaths.manifestIn(dir), 0, 200).toString())?.[1] ?? 0);
}
