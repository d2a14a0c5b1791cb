// Rewrites the generated part of docs/settings.md. With --check, only says whether it is current.
import { readFileSync, writeFileSync } from 'node:fs';
import cli from '../dist/cli.cjs';

const PAGE = 'docs/settings.md';
const MARK = '<!-- The rest is generated: npm run docs -->\n\n';

const written = readFileSync(PAGE, 'utf8');
const current = written.split(MARK)[0] + MARK + cli.settingsTables();
if (!process.argv.includes('--check')) {
  writeFileSync(PAGE, current);
} else if (written !== current) {
  console.error(`${PAGE} is out of date. Run: npm run docs`);
  process.exitCode = 1;
}
