import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';
import { PROJECT } from '../support/folders.js';

test('no files of src/ import each other, even for types', () => {
  const root = join(PROJECT, 'src');
  const importsOf = (file) =>
    [...readFileSync(join(root, file), 'utf8').matchAll(/from '(\.[^']*)(?<!browser)\.js'/g)].map(
      ([, path]) => join(dirname(file), `${path}.ts`),
    );
  const [done, cycles] = [new Set(), []];
  const visit = (file, trail) => {
    if (trail.includes(file)) cycles.push([...trail.slice(trail.indexOf(file)), file].join(' > '));
    else if (!done.has(file)) for (const next of importsOf(file)) visit(next, [...trail, file]);
    done.add(file);
  };
  for (const file of readdirSync(root, { recursive: true })) if (file.endsWith('.ts')) visit(file, []);
  expect([done.size > 100, cycles]).toEqual([true, []]);
});
