import { accessSync, chmodSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { expect, test as base, vi } from 'vitest';
import { readWhole } from '../../src/record/shared-files.ts';

// Root may read any file, so the refusals are staged.
vi.mock('node:fs', async (original) => {
  const fs = await original();
  return { ...fs, readFileSync: vi.fn(fs.readFileSync), accessSync: vi.fn(fs.accessSync) };
});

function refuse() {
  throw Object.assign(new Error('refused'), { code: 'EACCES' });
}

const test = base.extend({
  file: async ({ task }, use) => {
    const folder = mkdtempSync(join(tmpdir(), 'shared-files-'));
    await use(join(folder, task.id));
    rmSync(folder, { recursive: true });
  },
});

test('a file that NFS 3 has created without permissions is read once it has them', ({ file }) => {
  writeFileSync(file, '', { mode: 0 });
  readFileSync.mockImplementationOnce(refuse).mockImplementationOnce(() => {
    chmodSync(file, 0o644);
    writeFileSync(file, 'whole');
    refuse();
  });
  expect(readWhole(file).toString()).toBe('whole');
});

test('a private file is refused at the first try', ({ file }) => {
  writeFileSync(file, 'private');
  readFileSync.mockImplementationOnce(refuse);
  accessSync.mockImplementationOnce(refuse);
  expect(() => readWhole(file)).toThrow('permission denied');
});
