// A private TMPDIR for each attempt.
import { mkdtempSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { describeFileError } from '../../common/errors.js';

export class ScratchFailure extends Error {}

/** Makes a new directory, so that what is removed later can only be ours. */
export function makeScratch(scratch: true | string, cwd: string, variables: NodeJS.ProcessEnv): string {
  const valueOf = (_: string, bare?: string, braced?: string) => {
    const value = variables[bare ?? braced ?? ''];
    if (value) return value;
    throw new ScratchFailure(`scratch=${scratch} needs $${bare ?? braced}, which is not set in the job`);
  };
  const place =
    scratch === true ? variables.TMPDIR || '/tmp' : scratch.replace(/\$(\w+)|\$\{(\w+)\}/g, valueOf);
  try {
    return mkdtempSync(join(resolve(cwd, place), 'slurmrunner-'));
  } catch (error) {
    throw new ScratchFailure(`cannot make scratch space in ${place}: ${describeFileError(error)}`);
  }
}
