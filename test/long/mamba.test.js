// `conda_env` where there is no conda.
import { expect } from 'vitest';
import { condaTools } from '../support/conda-tools.js';
import { test } from '../support/workspace.js';

test.for(['micromamba', 'mamba'])(
  'conda_env activates an environment with %s alone',
  async (tool, { slurm }) => {
    const [tools, wanted] = [await condaTools(tool, tool), await condaTools('jq', 'jq')];
    await slurm.exec('ln', ['-s', `${tools}/bin/${tool}`, `${slurm.home}/bin`]);
    const lines = [`#HPC conda_env=${wanted}`, 'command -v jq > found', '#HPC conda_env=nowhere', 'true'];
    const { stderr } = await slurm.submit(lines, '--wait');
    expect(await slurm.states(), stderr).toEqual(['succeeded', 'failed:setup']);
    expect(slurm.read('found')).toBe(`${wanted}/bin/jq\n`);
  },
);
