// Bundles the real source into functions whose parameters take the place of Node's globals. Each call of one is a
// new process, with modules of its own. Only the files in `stand-ins/` are not the product's.
import { readdirSync } from 'node:fs';
import { basename, join } from 'node:path';
import { compileFunction } from 'node:vm';
import { build } from 'esbuild';
import { bundling } from '../../scripts/bundling.js';

export const GLOBALS = [
  ...['simulated', 'require', 'module', 'process', 'console', 'Date', 'Math', 'Atomics', 'performance'],
  ...['setTimeout', 'setInterval', 'clearTimeout', 'clearInterval'],
];
const SOURCE = join(import.meta.dirname, '../../src');
const STAND_INS = join(import.meta.dirname, 'stand-ins');
const ENTRIES = {
  worker: `${SOURCE}/worker/main.ts`,
  'follow-up': `${SOURCE}/cli/follow-up.ts`,
  user: join(import.meta.dirname, 'user-commands.js'),
};

/** `worker.process.shell.js` stands in for `src/worker/process/shell.ts`. */
const standIns = {
  name: 'stand-ins',
  setup(bundler) {
    const replaced = (name) => `${SOURCE}/${basename(name, '.js').replaceAll('.', '/')}.js`;
    const paths = new Map(readdirSync(STAND_INS).map((name) => [replaced(name), join(STAND_INS, name)]));
    bundler.onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
      const standIn = paths.get(join(resolveDir, path));
      return standIn && { path: standIn };
    });
  },
};

export async function loadPrograms() {
  const { outputFiles } = await build({
    ...bundling,
    entryPoints: ENTRIES,
    outdir: '/',
    write: false,
    plugins: [...bundling.plugins, standIns],
    external: [
      '@dagrejs/dagre',
      'brace-expansion',
      'csv-parse',
      'execa',
      'fast-xml-parser',
      'handlebars',
      'js-yaml',
      'ora',
      'unbash',
    ],
    define: { VERSION: '"0"', BUNDLE_DIR: '"/installed"' },
  });
  return Object.fromEntries(
    outputFiles.map(({ path, text }) => [
      basename(path, '.js'),
      compileFunction(text, GLOBALS, { filename: path }),
    ]),
  );
}
