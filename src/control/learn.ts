// Under `mem=auto`, a plan starts from what the outdir's earlier runs used. Their journals are where that is kept.
import { byId, entryOf } from '../common/collections.js';
import { withValues } from '../common/values.js';
import { memoryObserved } from '../record/formats/batch-journal.js';
import type { RunSource } from '../record/formats/run.js';
import type { Observation } from '../settings/estimate.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import { usesPool } from '../settings/pools.js';
import { learnsMemory, learntMemory } from '../settings/requests.js';
import { pastAttempts, stageKeys } from './observe/past-attempts.js';

const MOST_RUNS = 5;

/** Gives each such command its own last peak, or else that of its stage. Changes the plan in place. */
export function applyLearntMemory(
  { plan, infile }: Pick<RunSource, 'plan' | 'infile'>,
  layers: Layer[],
  outdir: string,
): void {
  const settings = layers.map(({ given }) => resolveSettings(given));
  const learning = plan.commands.filter((command) => learnsMemory(command, byId(settings, command.stage)));
  if (learning.length === 0) return;
  const [own, ofStages] = [new Map<string, Observation>(), new Map<string, Observation[]>()];
  for (const { run, attempts } of pastAttempts(outdir, MOST_RUNS)) {
    const [keys, seen] = [stageKeys(run.plan, run.manifest.infile), new Map<string, Observation[]>()];
    for (const [command, all] of attempts) {
      const { start, end } = all.findLast((each) => memoryObserved(each.end)) ?? {};
      const observed = memoryObserved(end);
      if (!observed) continue;
      const given = start?.share?.megabytes;
      // A program that is told its share would otherwise get less with every run.
      const used =
        command.text.includes('SLURMRUNNER_MEM_MB') && given ? Math.max(observed.used, given) : observed.used;
      entryOf(own, withValues(command), () => ({ ...observed, used, given }));
      entryOf(seen, byId(keys, command.stage), () => []).push(used === given ? { used, given } : observed);
    }
    for (const [key, observed] of seen) entryOf(ofStages, key, () => observed);
  }

  const ofStage = stageKeys(plan, infile).map((key, at) => {
    const its = byId(settings, at + 1);
    return (
      learntMemory(
        ofStages.get(key) ?? [],
        usesPool(its) || its.scheduler === 'local' ? 'typical' : 'alone',
      ) ?? 0
    );
  });
  for (const command of learning) {
    const observed = own.get(withValues(command));
    const megabytes = observed ? learntMemory([observed], 'safe') : byId(ofStage, command.stage);
    if (megabytes) {
      command.options = { ...command.options, learnt: { megabytes, isOwn: observed !== undefined } };
    }
  }
}
