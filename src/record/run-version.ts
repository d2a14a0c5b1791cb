import { RunPaths } from './paths.js';
import { readBytes, readRequired } from './shared-files.js';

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
