// Programs that only conda-forge has, for the long tests.
import { existsSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { execa } from 'execa';

export async function condaTools(name, ...packages) {
  const prefix = join(tmpdir(), `sr-conda-${name}`);
  if (!existsSync(join(prefix, 'conda-meta'))) {
    await execa('micromamba', [
      'create',
      '--quiet',
      '--yes',
      '--prefix',
      prefix,
      '--channel',
      'conda-forge',
      ...packages,
    ]);
  }
  return prefix;
}
