import { test } from 'vitest';
import { playSeeds } from './play-seeds.js';

test.for([
  ['seeded faults', process.env.SEEDS ?? '10'],
  ['stops of some commands', '100000-100003'],
  ['a submitter that is suspended just before it hands over', '406-406'],
  ['a kill for memory before a late list', '304-304'],
  ["a resume beside a copy of a worker's job", '1370-1370'],
])('the guarantee holds under %s', { timeout: 3_600_000 }, ([, seeds]) => playSeeds(seeds));
