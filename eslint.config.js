import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

/** The folders of src/ that each may import, besides common/. See docs/architecture.md. */
const MAY_USE = {
  common: [],
  settings: [],
  plan: ['settings'],
  infile: ['settings', 'plan'],
  record: ['settings', 'plan'],
  schedulers: ['settings', 'plan'],
  worker: ['record'],
  control: ['settings', 'infile', 'plan', 'record', 'schedulers'],
  output: ['settings'],
  library: ['settings', 'plan', 'control', 'output'],
  cli: ['settings', 'control', 'output'],
};
/** Folders whose types alone may be imported too. */
const MAY_USE_TYPES = {
  worker: ['settings', 'plan'],
  output: ['plan', 'record', 'schedulers', 'control'],
  library: ['record'],
  cli: ['record'],
};

const layering = Object.entries(MAY_USE).map(([folder, allowed]) => {
  const others = Object.keys(MAY_USE).filter((other) => ![folder, 'common', ...allowed].includes(other));
  const patterns = others.map((other) => ({
    // Reading sizes and times is the one part of settings/ that the worker needs.
    regex: `^(\\.\\./)+${other}/(?!units\\.js)`,
    allowTypeImports: MAY_USE_TYPES[folder]?.includes(other) ?? false,
    message: `${folder}/ may not use ${other}/.`,
  }));
  if (folder === 'worker' || folder === 'record') {
    patterns.push({ regex: '^(?!\\.|node:)', message: 'The worker must load fast, so it uses no package.' });
  }
  return {
    files: [`src/${folder}/**`],
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
  };
});

export default defineConfig(
  { ignores: ['dist', 'logs', 'fixtures/format-1'] },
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
  layering,
);
