import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import eachNodeScript from '../../../templates/each-node.sh';
import srunScript from '../../../templates/srun.sh';
import startScript from '../../../templates/start.sh';
import { OBSERVED_MACHINES, observerLibrary } from '../../common/observer-library.js';
import { shellCommand } from '../../common/shell.js';
import { digest } from '../../common/words.js';
import { replaceFile, shareFile } from '../../record/files.js';
import { sharedProgramsIn } from '../../record/outdir-paths.js';
import type { RunPaths } from '../../record/paths.js';

/** Set by the bundler: the folder of the running bundle, which has the others beside it. */
declare const BUNDLE_DIR: string;

type Program = 'worker.cjs' | 'follow-up.cjs';

const SCRIPTS = { 'start.sh': startScript, 'each-node.sh': eachNodeScript, 'bin/srun': srunScript };

let build: string | undefined;
let libraries: string[] | undefined;

/** Copies a program into the run, so that slurmrunner can be upgraded or removed while jobs queue. */
export function installProgram(paths: RunPaths, program: Program): string {
  const read = (name: string) => readFileSync(join(BUNDLE_DIR, name));
  libraries ??= OBSERVED_MACHINES.map(observerLibrary).filter((name) => sizeOf(join(BUNDLE_DIR, name)));
  build ??= digest(
    Object.values(SCRIPTS).join() + ['worker.cjs', ...libraries].map((name) => digest(read(name))).join(),
  ).slice(0, 8);
  const folder = paths.engine(build);
  // A full disk or an interrupted copy of the run may have cut one short.
  for (const [name, text] of Object.entries(SCRIPTS)) {
    if (sizeOf(join(folder, name)) !== Buffer.byteLength(text)) replaceFile(join(folder, name), text, 0o777);
  }
  for (const name of [program, ...libraries]) {
    if (sizeOf(join(folder, name)) !== sizeOf(join(BUNDLE_DIR, name))) {
      shareFile(join(folder, name), join(sharedProgramsIn(paths.outdir), build, name), read(name));
    }
  }
  return join(folder, program);
}

/** Whether the build made the observer for any machine. */
export function hasObserver(): boolean {
  return OBSERVED_MACHINES.some((machine) => sizeOf(join(BUNDLE_DIR, observerLibrary(machine))));
}

function sizeOf(path: string): number | undefined {
  return statSync(path, { throwIfNoEntry: false })?.size;
}

/** `start.sh` and its arguments, as shell, to start a program in a job. */
export function startWords(paths: RunPaths, program: Program, job: number, node = process.execPath): string {
  const script = join(installProgram(paths, program), '..', 'start.sh');
  return shellCommand([script, node, program, paths.dir, String(job)]);
}

/** Shell that runs those `words` on so many of the job's nodes. */
export function onEachNode(paths: RunPaths, nodes: number, words: string): string {
  const script = join(installProgram(paths, 'worker.cjs'), '..', 'each-node.sh');
  return `${shellCommand([script, String(nodes)])} ${words}`;
}
