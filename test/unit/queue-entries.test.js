import { expect, test } from 'vitest';
import { changePool } from '../../src/control/submit/change-pool.ts';
import { addQueueEntry, readQueueEntries } from '../../src/record/formats/queue-entries.ts';
import { RunPaths } from '../../src/record/paths.ts';
import { resolveSettings } from '../../src/settings/layers.ts';
import { scratchFolder } from '../support/folders.js';

test('no entry queues a command that a worker has given back since the queue was read', () => {
  const paths = new RunPaths(scratchFolder(), 1);
  const entryOf = (commands) => ({ stage: 1, commands, fromJob: 1 });
  addQueueEntry(paths.pool(1), 0, entryOf('1,3'));
  changePool(
    { type: 'add-to-queue', pool: 1, known: 0, queueEntries: [entryOf('1'), entryOf('3-4')] },
    { pools: [], settingsOf: () => resolveSettings({}) },
    { run: { paths }, requireStillHeld() {} },
  );
  expect(readQueueEntries(paths.pool(1)).map(({ commands }) => commands)).toEqual(['1,3', '4']);
});
