import { byId, sum, unique } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { plural } from '../../common/words.js';
import { batchSizeThatFits } from '../../plan/jobs.js';
import type { DecisionInput } from './actions.js';
import { decide } from './decide.js';
import { unassignedBatches, openJobs } from './unassigned-commands.js';

/** Tells the user, once, that part of the run is left for a follow-up job. */
export function deferralWarning(input: DecisionInput, { deferred } = decide(input)): Problem | undefined {
  const { snapshot, capacity, progress, dry } = input;
  if (deferred === 0 || snapshot.ledger.isAutomatic || progress.followUpRefusal) return undefined;
  const { plan } = snapshot.run;
  const unassigned = unassignedBatches(snapshot);
  const stages = unique(unassigned.map(({ batch }) => byId(plan.batches, batch).stage));
  const [tightest] = stages
    .flatMap((stage) => capacity.quotasOf(snapshot.settingsOf(stage)))
    .sort((a, b) => a.room - b.room);
  const known = tightest && tightest.room <= unassigned.length ? tightest : undefined;
  // The advice is for the whole infile, which would also have the places that this run now holds.
  const batchSize = batchSizeThatFits(
    plan.stages.map(({ commands }) => commands.count),
    (known?.room ?? 0) + sum(openJobs(snapshot), ({ tasks }) => tasks.length),
  );
  const limit =
    known?.name ?? `the scheduler's limits${progress.quotaWords ? ` (${progress.quotaWords})` : ''}`;
  return {
    message: dry
      ? `${plural(deferred, 'batch')} would not fit under ${limit} now, and would be submitted later`
      : `${plural(deferred, 'batch')} did not fit under ${limit}, and will be submitted later. The job ids printed do not cover the whole run`,
    mend: `To wait for all of it, use slurmrunner wait.${batchSize ? ` A new run with commands_per_node=${batchSize} in every stage would fit at once.` : ''}`,
  };
}
