import { dirname, join } from 'node:path';
import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { execa } from 'execa';
import { describe, expect } from 'vitest';
import { blocksOf, scriptOf, transcriptOf, withoutTimesAndIds } from '../support/manual.js';
import { machine, PROJECT, test } from '../support/workspace.js';

const textOf = (page) => readFileSync(`${PROJECT}/${page}`, 'utf8');
const isRun = ({ language }) => language === 'sh' || language === 'console';
const pages = [
  'README.md',
  ...readdirSync(`${PROJECT}/docs`)
    .filter((name) => name.endsWith('.md'))
    .map((name) => `docs/${name}`),
];

describe.concurrent('the manual', () => {
  test.for(pages.filter((page) => blocksOf(textOf(page)).some(isRun)))(
    'has working examples in %s',
    async (page, { slurm }) => {
      slurm.mkdir('node_modules');
      await slurm.exec('ln', ['-s', `${machine.bin}/../lib/node_modules/slurmrunner`, 'node_modules']);
      slurm.copy('examples/sweep', 'examples/sweep');
      let rewritten = textOf(page);
      for (const block of blocksOf(textOf(page))) {
        const [, file, content] = /^(?:#|\/\/) ([\w-]+\.\w+)\n(.*)/s.exec(block.body) ?? [];
        if (file) slurm.write(file, content.startsWith('#!') ? content : block.body);
        if (!isRun(block)) continue;
        const { exitCode, stdout } = await slurm.exec('bash', ['-ec', scriptOf(block)], {
          stripFinalNewline: false,
        });
        expect(exitCode, `${block.body}\n${stdout}`).toBe(0);
        if (block.language !== 'console') continue;
        const real = transcriptOf(block, stdout, slurm.dir);
        if (process.env.DOCS === 'write') rewritten = rewritten.replace(block.body, () => real);
        else expect(withoutTimesAndIds(block.body)).toBe(withoutTimesAndIds(real));
      }
      if (process.env.DOCS === 'write') writeFileSync(`${PROJECT}/${page}`, rewritten);
    },
  );

  test.for(pages)('links only to pages and headings that exist in %s', (page) => {
    const headingsOf = (text) =>
      [...text.matchAll(/^#+ (.*)/gm)].map(([, title]) =>
        title
          .toLowerCase()
          .replace(/[^\w -]/g, '')
          .replaceAll(' ', '-'),
      );
    const isBroken = ([, file, anchor]) => {
      const target = file ? join(dirname(page), file) : page;
      return !existsSync(`${PROJECT}/${target}`) || (anchor && !headingsOf(textOf(target)).includes(anchor));
    };
    const links = [...textOf(page).matchAll(/\]\(([^)#:]*)(?:#([^)]*))?\)/g)];
    expect(links.filter(isBroken).map(([link]) => link)).toEqual([]);
  });

  test('has a current page of settings', async () => {
    expect(
      await execa('node', ['scripts/settings-page.js', '--check'], { cwd: PROJECT, reject: false }),
    ).toMatchObject({ exitCode: 0 });
  });
});
