// For the unit tests, which need nothing installed or started.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll } from 'vitest';

export const PROJECT = join(import.meta.dirname, '..', '..');

const made = [];
afterAll(() => {
  for (const folder of made) rmSync(folder, { recursive: true, force: true });
});

export function scratchFolder() {
  made.push(mkdtempSync(join(tmpdir(), 'sr-unit-')));
  return made.at(-1);
}
