// From a record to each command's state, by tables. No file, clock or scheduler is involved.
import { expect, test } from 'vitest';
import { parseInfile } from '../../src/infile/parse.ts';
import { buildPlan } from '../../src/plan/build.ts';
import { stageOrders } from '../../src/plan/prerequisites.ts';
import { historyOf } from '../../src/record/formats/batch-journal.ts';
import { StopEntries } from '../../src/record/formats/stops.ts';
import { Epochs } from '../../src/record/rules/epochs.ts';
import { foldStates } from '../../src/record/rules/fold.ts';
import { findInvalidations } from '../../src/record/rules/invalidations.ts';
import { readLayer, resolveSettings } from '../../src/settings/layers.ts';

const CHAIN = ['a', 'wait', 'b', 'wait', 'c'];
const ENDS = {
  ok: { outcome: 'succeeded' },
  counted: { outcome: 'succeeded', killsCounted: true },
  failed: { outcome: 'failed', reason: 'exit' },
  ignored: { outcome: 'failed', reason: 'exit', ignored: true },
  interrupted: { outcome: 'interrupted' },
};

/**
 * Each of `jobs` is [command, what its journal says of it, the scheduler's word]. Under `inPool` they are a pool's
 * workers, and each has claimed that command.
 */
function inputOf({ jobs, infile = CHAIN, invalidations = [], retried, halted, inPool }) {
  const diagnostics = { errors: [], warnings: [] };
  const layer = readLayer([['commands_per_node', 1]], (source) => ({ source }));
  const plan = buildPlan(parseInfile(infile.join('\n'), 'test', layer, diagnostics), diagnostics);
  const tasks = jobs.map(([command, said, word = 'ended'], index) => {
    const job = { number: index + 1, tasks: [{ batch: command }], retryLevel: {} };
    const start = { type: 'start', command, ...(inPool && { lot: 1, fromJob: 1 }) };
    const entries = [start, ...(ENDS[said] ? [{ type: 'end', command, ...ENDS[said] }] : [])];
    const journalFile = said && {
      path: `${index}`,
      header: { job: job.number },
      entries,
      closed: said in ENDS,
    };
    const isQueued = word === 'pending' || word === 'running';
    const ending = isQueued || word === 'ended' ? undefined : word;
    return { job, command, journalFile, phase: isQueued ? word : 'ended', ending, scriptRan: Boolean(said) };
  });
  const of = (command) => tasks.filter((task) => task.command === command);
  const places = [
    undefined,
    ...plan.commands.map(({ id }) => ({ queueEntry: 1, owner: of(id)[0]?.journalFile?.path })),
  ];
  return {
    plan,
    halted,
    orders: stageOrders(plan, retried),
    epochs: new Epochs(invalidations),
    histories: plan.commands.map(({ id }) =>
      historyOf(of(id).flatMap(({ journalFile }) => journalFile ?? [])),
    ),
    assignments: inPool
      ? [{ type: 'pooled', pool: 1, commands: `1-${plan.commands.length}`, fromJob: 1, retryLevel: {} }]
      : tasks.map(({ job }) => ({ type: 'job', job })),
    pools: [{ places, queueEntries: [{ fromJob: 1 }] }],
    taskOf: (job) => tasks[job - 1],
    workerOf: (name) => tasks[name] && { task: tasks[name], isGone: tasks[name].phase === 'ended' },
    isLive: ({ path, closed }) => !closed && tasks[path].phase === 'running',
    settingsOf: () => resolveSettings({}),
    stops: new StopEntries().of(),
  };
}

function statesOf(story) {
  const input = inputOf(story);
  input.epochs = new Epochs([
    ...input.epochs.invalidations,
    ...findInvalidations(input, story.jobs.length + 1),
  ]);
  const describe = ({ state, reason, needsJob }) => (needsJob ? 'needs a job' : (reason ?? state));
  return foldStates(input).map(describe).join(', ');
}

// prettier-ignore
test.for([
  ['nothing is submitted', { jobs: [] }, 'needs a job, needs a job, needs a job'],
  ['a run goes well', { jobs: [[1, 'ok'], [2, 'started', 'running'], [3, undefined, 'pending']] }, 'succeeded, running, pending'],
  ['a failure blocks all that follows', { jobs: [[1, 'failed'], [2, undefined, 'dependency']] }, 'exit, blocked, blocked'],
  ['an ignored failure does not', { jobs: [[1, 'ignored'], [2, 'ok'], [3, 'ok']] }, 'exit, succeeded, succeeded'],
  ['a worker vanishes', { jobs: [[1, 'started']] }, 'lost, blocked, blocked'],
  ['the scheduler says why', { jobs: [[1, 'interrupted', 'walltime']] }, 'walltime, blocked, blocked'],
  ['the run is cancelled', { jobs: [[1, 'interrupted']], halted: 'cancelled' }, 'cancelled, cancelled, cancelled'],
  ['a prerequisite has a newer job', { jobs: [[1, 'failed'], [2, undefined, 'pending'], [1, undefined, 'pending']] }, 'pending, needs a job, needs a job'],
  ['a kill for memory has no known victim', { jobs: [[1, 'ok', 'out_of_memory'], [2, 'ok'], [3, 'ok']] }, 'out_of_memory, blocked, blocked'],
  ['the worker counted the kills', { jobs: [[1, 'counted', 'out_of_memory'], [2, 'ok'], [3, 'ok']] }, 'succeeded, succeeded, succeeded'],
  ['a prerequisite has run again, with no entry to say so', { jobs: [[1, 'ok'], [2, 'ok'], [1, 'ok']] }, 'succeeded, needs a job, needs a job'],
  ['an entry invalidates one command', { jobs: [[1, 'ok'], [2, 'ok'], [3, 'ok']], invalidations: [{ commands: '3', epoch: 4, why: 'edit' }] }, 'succeeded, succeeded, needs a job'],
  ['a later result counts again', { jobs: [[1, 'ok'], [1, 'ok']], infile: ['a'], invalidations: [{ commands: '1', epoch: 2, why: 'edit' }] }, 'succeeded'],
  ['a retried command is cut short beyond a success', { jobs: [[1, 'ignored'], [2, 'ok'], [1, 'started'], [3, undefined, 'pending']], retried: [1] }, 'lost, succeeded, blocked'],
  ['a pool goes well', { inPool: true, jobs: [[1, 'ok'], [2, 'started', 'running']] }, 'succeeded, running, pending'],
  ["a pool's worker vanishes", { inPool: true, jobs: [[1, 'started']] }, 'needs a job, pending, pending'],
  ['two workers die under one command', { inPool: true, jobs: [[1, 'started'], [1, 'started']] }, 'lost, blocked, blocked'],
  ["a pool's worker has a kill with no known victim", { inPool: true, jobs: [[1, 'ok', 'out_of_memory'], [2, 'ok']] }, 'out_of_memory, blocked, blocked'],
])('%s', ([, story, expected]) => {
  expect(statesOf(story)).toBe(expected);
});

test('an invalidation names its commands and its reason', () => {
  expect(findInvalidations(inputOf({ jobs: [[1, 'ok', 'out_of_memory']] }), 2)).toEqual([
    { type: 'invalidate', commands: '1', epoch: 2, why: 'out_of_memory' },
    { type: 'invalidate', commands: '2-3', epoch: 2, why: 'prerequisite' },
  ]);
});
