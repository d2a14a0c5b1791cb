import { test } from 'vitest';
import { playSeeds } from '../simulation/play-seeds.js';

test('the guarantee holds under the seeds that `npm test` leaves out', () => playSeeds('11-200'));

test('stops keep their promise under more seeds', () => playSeeds('100004-100140'));
