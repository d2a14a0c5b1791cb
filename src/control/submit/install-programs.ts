import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import startScript from '../../../templates/start.sh';
import { shellCommand } from '../../common/shell.js';
import { digest } from '../../common/words.js';
import { replaceFile } from '../../record/files.js';
import type { RunPaths } from '../../record/paths.js';

/** Set by the bundler: the folder of the running bundle, which has the others beside it. */
declare const BUNDLE_DIR: string;

type Program = 'worker.cjs' | 'follow-up.cjs';

let build: string | undefined;

/** Copies a program into the run, so that slurmrunner can be upgraded or removed while jobs queue. */
export function installProgram(paths: RunPaths, program: Program): string {
  build ??= digest(startScript + readFileSync(join(BUNDLE_DIR, 'worker.cjs'), 'utf8')).slice(0, 8);
  const copy = join(paths.engine(build), program);
  // A full disk or an interrupted copy of the run may have cut one short.
  const [script, original] = [join(paths.engine(build), 'start.sh'), join(BUNDLE_DIR, program)];
  if (sizeOf(script) !== Buffer.byteLength(startScript)) replaceFile(script, startScript);
  if (sizeOf(copy) !== sizeOf(original)) replaceFile(copy, readFileSync(original));
  return copy;
}

function sizeOf(path: string): number | undefined {
  return statSync(path, { throwIfNoEntry: false })?.size;
}

/** `start.sh` and its arguments, as shell, to start a program in a job. */
export function startWords(paths: RunPaths, program: Program, job: number, node = process.execPath): string {
  const script = join(installProgram(paths, program), '..', 'start.sh');
  return shellCommand([script, node, program, paths.dir, String(job)]);
}
