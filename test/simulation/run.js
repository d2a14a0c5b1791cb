// Plays seeds: `SEEDS=2000` is the first 2,000, and `SEEDS=17-17` is seed 17 alone, with its whole story.
import { loadPrograms } from './programs.js';
import { World } from './world.js';

const [last, first = 1] = (process.env.SEEDS ?? '200').split('-').map(Number).reverse();
const programs = await loadPrograms();
let [world, failed] = [undefined, 0];
// Most errors here are only a missing file.
Error.stackTraceLimit = first === last ? 10 : 0;
process.on('unhandledRejection', (error) => world.current.crash(error));

for (let seed = first; seed <= last; seed++) {
  world = new World(seed, programs);
  const complaint = await world.play();
  if (first === last) console.log(world.story.join('\n'));
  if (!complaint) continue;
  failed++;
  console.log(`Seed ${seed}: ${complaint}. To see it: SEEDS=${seed}-${seed} npm run test:simulation`);
}
console.log(`${last - first + 1 - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
