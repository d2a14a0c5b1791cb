// Bundles the command, the worker, the follow-up job and the library into dist/, each with its dependencies.
import { execFileSync } from 'node:child_process';
import { readFileSync, rmSync, writeFileSync } from 'node:fs';
import { build } from 'esbuild';
import { buildObserver } from './build-observer.js';
import { bundling } from './bundling.js';

const { version } = JSON.parse(readFileSync('package.json', 'utf8'));
const programs = {
  ...bundling,
  outdir: 'dist',
  // Less text for Node to read at every start. Names stay, so that a stack trace still means something.
  minifyWhitespace: true,
  lineLimit: 500,
  outExtension: { '.js': '.cjs' },
  define: { VERSION: JSON.stringify(version), BUNDLE_DIR: '__dirname' },
};

// Node parses a whole file, used or not, so the command keeps its large optional packages in files of their own.
const KEPT_APART = [
  '@dagrejs/dagre',
  'brace-expansion',
  'csv-parse/sync',
  'execa',
  'fast-xml-parser',
  'handlebars',
  'handlebars/runtime',
  'js-yaml',
  'ora',
  'unbash',
];
const keepApart = {
  name: 'keep-apart',
  setup: (bundler) =>
    bundler.onResolve({ filter: new RegExp(`^(${KEPT_APART.join('|')})$`) }, ({ path }) => ({
      path: `./packages/${path}.cjs`,
      external: true,
    })),
};

rmSync('dist', { recursive: true, force: true });
await build({
  ...programs,
  entryPoints: { cli: 'src/cli/index.ts' },
  plugins: [...bundling.plugins, keepApart],
});
await build({
  ...programs,
  entryPoints: {
    ...Object.fromEntries(KEPT_APART.map((name) => [`packages/${name}`, name])),
    // These are copied into runs, so each is a single file.
    worker: 'src/worker/main.ts',
    'follow-up': 'src/cli/follow-up.ts',
  },
});
await build({
  ...bundling,
  entryPoints: ['src/index.ts'],
  outfile: 'dist/index.js',
  format: 'esm',
  banner: {
    js: [
      "import { createRequire as bundleRequire } from 'node:module';",
      "import { fileURLToPath as bundlePath } from 'node:url';",
      'const require = bundleRequire(import.meta.url);',
      "const BUNDLE_DIR = bundlePath(new URL('.', import.meta.url));",
    ].join('\n'),
  },
});

buildObserver();

const { default: cli } = await import('../dist/cli.cjs');
writeFileSync('dist/slurmrunner.1', cli.manPage());

if (!process.argv.includes('--quick')) {
  const types = ['--noEmit', 'false', '--declaration', '--emitDeclarationOnly', '--outDir', 'dist/types'];
  execFileSync(process.execPath, ['node_modules/typescript/bin/tsc', ...types], { stdio: 'inherit' });
}
