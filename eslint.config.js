import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** The folders of src/ that each may import, besides common/ and shell/. See docs/architecture.md. */
const MAY_USE = {
  common: [],
  shell: [],
  settings: [],
  plan: ['settings'],
  infile: ['settings', 'plan'],
  results: ['settings', 'plan'],
  record: ['settings', 'plan'],
  files: ['settings', 'plan', 'record'],
  schedulers: ['settings', 'plan'],
  worker: ['record', 'files'],
  control: ['settings', 'infile', 'plan', 'results', 'record', 'files', 'schedulers'],
  output: ['settings'],
  library: ['settings', 'plan', 'control', 'output'],
  cli: ['settings', 'control', 'output'],
};
/** Folders whose types alone may be imported too. */
const MAY_USE_TYPES = {
  results: ['record', 'files'],
  record: ['results'],
  worker: ['settings', 'plan'],
  output: ['plan', 'record', 'schedulers', 'control'],
  library: ['record'],
  cli: ['record'],
};

/** The parts of a folder. Each may import only those before it, and of the folder's own files only those named. */
const PARTS = {
  control: {
    parts: ['prepare', 'observe', 'decide', 'submit', 'change', 'clean'],
    files: ['session', 'scheduler-errors', 'learn', 'inspect'],
  },
  record: {
    parts: ['formats', 'rules'],
    files: ['files', 'shared-files', 'paths', 'folder-paths', 'outdir-paths'],
  },
  worker: { parts: ['process', 'attempt', 'sources'], files: [] },
};

/** `depth` is how many folders below the part its files lie. */
function forbidding(folder, part, depth = 0) {
  const others = Object.keys(MAY_USE).filter(
    (other) => ![folder, 'common', 'shell', ...MAY_USE[folder]].includes(other),
  );
  const patterns = others.map((other) => ({
    // Anyone may read sizes, times, hosts and traces, and ask what a command needs, what it waits for and what stage it is of.
    regex: `^(\\.\\./)+${other}/(?!(units|estimate|requests|ranks|schedulers|hostlist|prerequisites|written-stages|trace)\\.js)`,
    allowTypeImports: MAY_USE_TYPES[folder]?.includes(other) ?? false,
    message: `${folder}/ may not use ${other}/.`,
  }));
  if (['worker', 'record', 'files'].includes(folder)) {
    patterns.push({
      regex: '^(?!\\.|node:)',
      allowTypeImports: true,
      message: 'The worker must load fast, so only shell/ brings packages into it.',
    });
  }
  if (part) {
    const { parts, files } = PARTS[folder];
    const allowed = [
      '\\.\\./',
      ...parts.slice(0, parts.indexOf(part)).map((each) => `${each}/`),
      ...files.map((file) => `${file}\\.js`),
    ];
    patterns.push({
      regex: `^(\\.\\./){${depth + 1}}(?!${allowed.join('|')})`,
      message: `${part}/ may use only the parts before it.`,
    });
  }
  if (part === 'decide' || part === 'rules' || folder === 'results') {
    patterns.push({
      regex: '^node:(?!path)|/(session|files|shared-files|time)\\.js$',
      message: `${part ?? folder}/ is pure.`,
    });
  }
  return {
    files: [`src/${folder}/${part ? `${part}/${'*/'.repeat(depth)}*` : '**'}`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
  };
}

const layering = Object.keys(MAY_USE).flatMap((folder) => [
  forbidding(folder),
  ...(PARTS[folder]?.parts ?? []).flatMap((part) => [0, 1].map((depth) => forbidding(folder, part, depth))),
]);

/** What another host wrote is read through one file, which knows what NFS remembers. */
const sharedReading = {
  files: ['src/{record,files,worker,control}/**'],
  ignores: [
    'src/record/shared-files.ts',
    // These read only /proc, this installation, or the user's own files as a run is planned.
    'src/worker/process/**',
    'src/control/submit/install-programs.ts',
    'src/control/prepare/{images,moved-run,read-plan}.ts',
  ],
  rules: {
    'no-restricted-imports': [
      'error',
      {
        patterns: [
          {
            regex: '^node:fs',
            importNamePattern: '^(access|exists|[lf]?stat|opendir|read|createRead)',
            message: 'Read it with record/shared-files.ts.',
          },
        ],
      },
    ],
  },
};

export default defineConfig(
  { ignores: ['build', 'dist', 'logs', 'fixtures/format-*'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node }, rules: { curly: ['error', 'multi-line'] } },
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/restrict-template-expressions': [
        'error',
        { allowNumber: true, allowNullish: true },
      ],
      '@typescript-eslint/switch-exhaustiveness-check': 'error',
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
    },
  },
  { files: ['**/*.browser.js'], languageOptions: { globals: globals.browser } },
  { files: ['test/simulation/stand-ins/*'], languageOptions: { globals: { simulated: 'readonly' } } },
  {
    files: ['test/**'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector:
            "MemberExpression[object.object.name='describe'][object.property.name='concurrent'][property.name='for']",
          message: 'Vitest runs these one by one. Use describe.for(cases)(name, { concurrent: true }, body).',
        },
      ],
    },
  },
  layering,
  sharedReading,
  // `on_end` gets what `status` would print, and `show` prints what a worker would run.
  { files: ['src/control/{ending,show}.ts'], rules: { '@typescript-eslint/no-restricted-imports': 'off' } },
);
