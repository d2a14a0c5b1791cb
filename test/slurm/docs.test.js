import { readdirSync, readFileSync } from 'node:fs';
import { execa } from 'execa';
import { describe, expect } from 'vitest';
import { machine, PROJECT, test } from '../support/workspace.js';

function blocksOf(page) {
  const text = readFileSync(`${PROJECT}/${page}`, 'utf8');
  return [...text.matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, body]) => ({ language, body }));
}

/** The commands of a block as one script, which fails unless each exits as its comment says. */
function scriptOf({ language, body }) {
  const lines =
    language === 'console' ? [...body.matchAll(/^\$ (.*)/gm)].map(([, line]) => line) : body.split('\n');
  return lines
    .map((line) => line.replace(/^(.*?) +# exits (\d+)$/, 'status=0; $1 || status=$?; test $status = $2'))
    .join('\n');
}

const isRun = ({ language }) => language === 'sh' || language === 'console';
const pages = [
  'README.md',
  ...readdirSync(`${PROJECT}/docs`)
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

describe.concurrent('the manual', () => {
  test.for(pages.filter((page) => blocksOf(page).some(isRun)))(
    'has working examples in %s',
    async (page, { slurm }) => {
      slurm.mkdir('node_modules');
      await slurm.exec('ln', ['-s', `${machine.bin}/../lib/node_modules/slurmrunner`, 'node_modules']);
      for (const block of blocksOf(page)) {
        const [, file, content] = /^(?:#|\/\/) ([\w-]+\.\w+)\n(.*)/s.exec(block.body) ?? [];
        if (file) slurm.write(file, content.startsWith('#!') ? content : block.body);
        if (!isRun(block)) continue;
        const { exitCode, stderr } = await slurm.exec('bash', ['-exc', scriptOf(block)]);
        expect(exitCode, stderr).toBe(0);
      }
    },
  );

  test('has a current page of settings', async () => {
    expect(
      await execa('node', ['scripts/settings-page.js', '--check'], { cwd: PROJECT, reject: false }),
    ).toMatchObject({ exitCode: 0 });
  });
});
