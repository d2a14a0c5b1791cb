import { mkdirSync, readdirSync, readFileSync, rmSync, utimesSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test, vi } from 'vitest';
import { readBatchHistory } from '../../src/record/formats/batch-journal.ts';
import { Ledger } from '../../src/record/formats/ledger.ts';
import { RunPaths } from '../../src/record/paths.ts';
import { JournalWriter } from '../../src/record/formats/journal.ts';
import { lockBatch } from '../../src/worker/sources/lock.ts';
import { scratchFolder, PROJECT } from '../support/folders.js';

const recorded = new RunPaths(join(PROJECT, 'fixtures', 'format-1'), 1);
const scratch = () => new RunPaths(scratchFolder(), 1);

function put(journal, bytes) {
  mkdirSync(dirname(journal), { recursive: true });
  writeFileSync(`${journal}.1.jsonl`, bytes);
}

test('a journal cut at any byte loads, and has only the results whose lines are whole', () => {
  const [whole, paths] = [readFileSync(`${recorded.journal(1)}.1.jsonl`), scratch()];
  const seen = new Set();
  for (let length = 0; length <= whole.length; length++) {
    const part = whole.subarray(0, length);
    put(paths.journal(1), part);
    const ended = [...readBatchHistory(paths, 1).attempts.values()].flat().filter(({ end }) => end).length;
    expect(ended).toBe(String(part).match(/"type":"end".*\n/g)?.length ?? 0);
    seen.add(ended);
  }
  expect([...seen]).toEqual([0, 1, 2]);
});

test('a ledger cut at any byte loads, and has no job id that was not written whole', () => {
  const [whole, paths] = [readFileSync(`${recorded.ledger}.1.jsonl`), scratch()];
  for (let length = 0; length <= whole.length; length++) {
    const part = whole.subarray(0, length);
    put(paths.ledger, part);
    expect(Ledger.read(paths).jobs.filter(({ receipt }) => receipt)).toHaveLength(
      String(part).match(/"type":"queued".*\n/g)?.length ?? 0,
    );
  }
});

/** A batch held by job 7 on another node, whose worker cannot be asked after. */
function heldElsewhere(silentMinutes) {
  const paths = scratch();
  put(
    paths.journal(1),
    `${JSON.stringify({ type: 'open', job: 1, id: '7', node: 'far', process: { space: 'far', pid: 1, started: 1 } })}\n`,
  );
  const then = new Date(Date.now() - silentMinutes * 60_000);
  utimesSync(`${paths.journal(1)}.1.jsonl`, then, then);
  return paths;
}

test.each([
  ['it is the same job, requeued', { batch: 1 }, '7'],
  ['that job is known to have ended', { batch: 1, outlives: ['7'] }, '8'],
])('a worker takes over a batch from another node when %s', async (_, task, id) => {
  const claim = await lockBatch(
    heldElsewhere(1),
    task,
    { job: 1, id, node: 'here' },
    new AbortController().signal,
  );
  expect(claim.journal.path).toMatch(/\.2\.jsonl$/);
  claim.journal.close();
});

test('a requeued worker leaves a batch alone while its old node still gives signs of life', async () => {
  const header = { job: 1, id: '7', node: 'here' };
  expect(await lockBatch(heldElsewhere(0), { batch: 1 }, header, AbortSignal.timeout(200))).toBeUndefined();
});

test('a turn at the ledger for another revision hides no job', () => {
  const paths = scratch();
  put(paths.ledger, readFileSync(`${recorded.ledger}.1.jsonl`));
  writeFileSync(`${paths.ledger}.2.jsonl`, '{"type":"open","revision":0}\n{"type":"close"}\n');
  expect(Ledger.read(paths).jobs).toHaveLength(2);
});

test('a worker never takes over a batch on silence alone', async () => {
  const header = { job: 1, id: '8', node: 'here' };
  expect(await lockBatch(heldElsewhere(0), { batch: 1 }, header, AbortSignal.timeout(200))).toBeUndefined();
  await expect(
    lockBatch(heldElsewhere(60), { batch: 1 }, header, new AbortController().signal),
  ).rejects.toThrow('gone silent');
});

test('a requeued worker leaves a batch to a live one, however late its mtime is reported', async () => {
  vi.useFakeTimers({ toFake: ['Date', 'setInterval', 'clearInterval'] });
  const [paths, header] = [heldElsewhere(0), { job: 1, id: '7', node: 'far' }];
  const path = `${paths.journal(1)}.1.jsonl`;
  const foreignHeader = readFileSync(path);
  rmSync(path);
  const live = JournalWriter.take(paths.journal(1), 1, header);
  try {
    writeFileSync(path, foreignHeader);
    vi.advanceTimersByTime(180_000);
    // Lets what the writer has begun reach the disk.
    await live.flush();
    await live.flush();
    for (const name of readdirSync(dirname(path))) utimesSync(join(dirname(path), name), 0, 0);
    expect(await lockBatch(paths, { batch: 1 }, header, AbortSignal.timeout(200))).toBeUndefined();
  } finally {
    live.close();
    vi.useRealTimers();
  }
});
