import fc from 'fast-check';
import { expect } from 'vitest';
import { parseInfile } from '../../src/infile/parse.ts';
import { buildPlan } from '../../src/plan/build.ts';
import { stageOrders } from '../../src/plan/prerequisites.ts';
import { planJobs } from '../../src/plan/jobs.ts';
import { resolveSettings } from '../../src/settings/layers.ts';

export function planOf(text, given = {}) {
  const diagnostics = { errors: [], warnings: [] };
  const plan = buildPlan(parseInfile(text, 'f', { given, origins: {} }, diagnostics), diagnostics);
  // Two jobname lines with no command between them are one block, whose deps add up.
  fc.pre(!diagnostics.warnings.some(({ message }) => message.includes('jobname is also set')));
  expect(diagnostics.errors).toEqual([]);
  return plan;
}

export const idsOf = ({ first, count }) => Array.from({ length: count }, (_, offset) => first + offset);

export function jobsOf(plan, most) {
  const shares = plan.batches.map(({ id, commands }) => ({
    batch: id,
    commands: idsOf(commands),
    retryLevel: {},
  }));
  const settingsOf = (stage) => resolveSettings(plan.stages[stage - 1].given);
  const jobs = planJobs(plan, shares, {
    firstNumber: 1,
    orders: stageOrders(plan),
    open: [],
    arrays: { least: 1, most },
    settingsOf,
    quotasOf: () => [],
  });
  const jobOf = new Map(jobs.flatMap((job) => job.batches.map(({ batch }) => [batch, job])));
  const batchesIn = ({ job, index }) =>
    jobs[job - 1].batches.filter((_, at) => index === undefined || at === index).map(({ batch }) => batch);
  const batchesBefore = (batch) =>
    [...jobOf.get(batch).afterok, ...jobOf.get(batch).afterany].flatMap(batchesIn);
  return { jobs, batchesBefore };
}
