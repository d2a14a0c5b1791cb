import { existsSync, readFileSync } from 'node:fs';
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
  if (!existsSync(copy)) {
    replaceFile(join(paths.engine(build), 'start.sh'), startScript);
    replaceFile(copy, readFileSync(join(BUNDLE_DIR, program)));
  }
  return copy;
}

/** `start.sh` and its arguments, as shell, to start a program in a job. */
export function startWords(paths: RunPaths, program: Program, job: number, node = process.execPath): string {
  const script = join(installProgram(paths, program), '..', 'start.sh');
  return shellCommand([script, node, program, paths.dir, String(job)]);
}
