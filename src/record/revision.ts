import { RunPaths } from './paths.js';
import { readBytes, readRequired } from './shared-files.js';

/** The current revision, from the first lines of `run.json`: the whole can be large, and every worker asks. */
export function readRevision(dir: string): number {
  const path = RunPaths.manifestIn(dir);
  const head = readBytes(path, 0, 200) ?? readRequired(path);
  return Number(/"revision":\s*(\d+)/.exec(head.toString())?.[1] ?? 0);
}
