// The decision of `reconcile`, by tables: a run's story so far goes in, and actions come out.
import { expect, test } from 'vitest';
import { NO_PROGRESS } from '../../src/control/decide/actions.ts';
import { decide } from '../../src/control/decide/decide.ts';
import { observe } from '../../src/control/observe/snapshot.ts';
import { parseInfile } from '../../src/infile/parse.ts';
import { buildPlan } from '../../src/plan/build.ts';
import { addQueueEntry } from '../../src/record/formats/queue-entries.ts';
import { createRun } from '../../src/record/formats/run.ts';
import { JournalWriter } from '../../src/record/formats/journal.ts';
import { readLayer } from '../../src/settings/layers.ts';
import { scratchFolder } from '../support/folders.js';

/** Job N holds batch N, or with a `queue` is a pool's worker. Each of `jobs` is its phase, or how its command ended. */
async function situationOf({
  infile,
  jobs = [],
  room = Infinity,
  entries = [],
  progress,
  losesOrphans = false,
  delay = 0,
  queue,
}) {
  const diagnostics = { errors: [], warnings: [] };
  const settings = readLayer(Object.entries({ commands_per_node: 1, file_system_delay: delay }), () => ({
    source: 'test',
  }));
  const plan = buildPlan(parseInfile(infile.join('\n'), 'test', settings, diagnostics), diagnostics);
  const run = createRun(scratchFolder(), 'job', {
    cwd: '/',
    infile: 'test',
    settings,
    plan,
  });

  if (queue) addQueueEntry(run.paths.pool(1), 0, { stage: 1, commands: queue, fromJob: 1 });
  const pool = { number: 1, stages: [1], retryLevel: {}, overrides: '{}' };
  const pooling = [
    { type: 'pool', pool },
    { type: 'pooled', pool: 1, commands: queue, retryLevel: {}, fromJob: 1 },
  ];

  const reports = new Map();
  const ledger = jobs.flatMap((fate, index) => {
    const number = index + 1;
    const isQueued = fate === 'pending' || fate === 'running';
    const report = isQueued
      ? { phase: fate }
      : { phase: 'ended', ending: fate === 'out_of_memory' ? fate : undefined };
    reports.set(number, { tasks: new Map([[0, report]]) });
    if (!isQueued && fate !== 'vanished') {
      const journal = JournalWriter.take(run.paths.journal(number), 1, {
        job: number,
        id: `${number}`,
        node: 'n',
      });
      journal.write({ type: 'start', command: number, time: 0, log: '', offset: 0 });
      journal.write({
        type: 'end',
        command: number,
        time: 0,
        outcome: fate === 'succeeded' ? fate : 'failed',
      });
      journal.close();
    }
    const { stage } = plan.batches[index];
    const job = {
      number,
      name: `${number}`,
      stage,
      scheduler: 'slurm',
      tasks: [{ batch: queue ? 0 : number }],
      pool: queue && { number: 1, stages: [1], generation: 1 },
      retryLevel: {},
      request: {},
      time: Date.now(),
    };
    return [
      { type: 'intent', job },
      { type: 'queued', number, receipt: { id: `${number}` } },
    ];
  });
  const session = {
    enter() {},
    lastSeen: new Map(),
    schedulerFor: () => ({ query: () => reports, endingInOutput() {} }),
  };
  return {
    snapshot: await observe(run, session, [
      ...(queue ? pooling : []),
      ...ledger,
      { type: 'handover' },
      ...entries,
    ]),
    capacity: { arrays: { least: 1, most: 1000 }, quotasOf: () => [{ name: 'quota', room }] },
    progress: { ...NO_PROGRESS, ...progress },
    losesOrphans,
    dry: false,
  };
}

function describeAction(action) {
  const parents = (kind, refs) => (refs.length > 0 ? ` ${kind} ${refs.map(({ job }) => job)}` : '');
  const more = ({ mem }) => (mem ? ' with more memory' : '');
  if (action.type === 'record') {
    const { entries } = action;
    return entries.map(({ type, commands, retryLevel = {} }) =>
      `${type} ${commands ?? ''}${more(retryLevel)}`.trim(),
    );
  }
  if (action.type === 'add-to-queue') return action.queueEntries.map(({ commands }) => `queue ${commands}`);
  if (action.type === 'dismiss') return action.tasks.map(({ id }) => `dismiss ${id}`);
  if (action.job?.pool) return `send ${action.job.batches.length} workers`;
  if (action.type === 'cancel') return action.tasks.map(({ id }) => `cancel ${id}`);
  if (action.type === 'follow-up') return `follow up after ${action.after}`;
  const { batches, afterok, afterany, retryLevel } = action.job;
  return `submit ${batches.map(({ batch }) => batch)}${more(retryLevel)}${parents('afterok', afterok)}${parents('afterany', afterany)}`;
}

const CHAIN = ['a', 'wait', 'b'];
const RETRIED = ['#HPC mem=1G retry_mem=2x', ...CHAIN];
const POOL = ['#HPC workers=2 procs=1', 'a', 'b', 'c'];
const FULL = { followUpRefusal: { isQuota: true, words: 'full' } };

test.for([
  ['a new run', { infile: CHAIN }, ['submit 1', 'submit 2 afterok 1']],
  ['a run that is all queued', { infile: CHAIN, jobs: ['running', 'pending'] }, []],
  ['a submission that was cut short', { infile: CHAIN, jobs: ['running'] }, ['submit 2 afterok 1']],
  ['a parent that has ended well', { infile: CHAIN, jobs: ['succeeded'] }, ['submit 2']],
  ['a parent that has failed', { infile: CHAIN, jobs: ['failed'] }, []],
  ['many batches', { infile: Array(11).fill('a') }, ['submit 1,2,3,4,5,6,7,8,9,10,11']],
  ['a quota', { infile: ['a', 'b', 'c', 'd'], room: 3 }, ['submit 1', 'submit 2', 'follow up after 1,2']],
  ['a quota of one place', { infile: ['a', 'b'], room: 1 }, ['submit 1']],
  [
    'an array that was refused as too large',
    { infile: Array(11).fill('a'), progress: { largestArray: 6 } },
    ['submit 1,2,3,4,5,6', 'submit 7,8,9,10,11'],
  ],
  [
    'no room for the follow-up job',
    { infile: ['a', 'b', 'c'], jobs: ['running', 'pending'], progress: { ...FULL, jobs: [{ number: 2 }] } },
    ['want 2', 'cancel 2'],
  ],
  [
    'a run that may need more memory',
    { infile: RETRIED },
    ['submit 1', 'submit 2 afterok 1', 'follow up after 1,2'],
  ],
  ['the same on PBS', { infile: RETRIED, losesOrphans: true }, ['submit 1', 'submit 2 afterany 1']],
  [
    'a job that ran out of memory',
    { infile: RETRIED, jobs: ['out_of_memory', 'pending'] },
    ['want 1 with more memory', 'want 2', 'cancel 2'],
  ],
  [
    'a job whose records may still be on their way',
    { infile: RETRIED.slice(0, 2), jobs: ['vanished'], delay: 600 },
    ['follow up after '],
  ],
  [
    'a command that is wanted with more memory',
    {
      infile: RETRIED.slice(0, 2),
      jobs: ['out_of_memory'],
      entries: [{ type: 'want', commands: '1', retryLevel: { mem: 1 }, fromJob: 2 }],
    },
    ['submit 1 with more memory', 'follow up after 2'],
  ],
  ['a new pool', { infile: POOL }, ['pool', 'pooled 1-3', 'queue 1-3']],
  ['a pool with a queue', { infile: POOL, queue: '1-3' }, ['send 2 workers', 'follow up after 1']],
  [
    'a pool that is a worker short',
    { infile: POOL, queue: '1-3', jobs: ['running'] },
    ['send 1 workers', 'follow up after 1,2'],
  ],
  [
    'a pool with a worker too many',
    { infile: POOL, queue: '1-3', jobs: ['running', 'running', 'pending'] },
    ['dismissed', 'dismiss 3', 'cancel 3'],
  ],
  [
    "a pool's worker that was sent before an invalidation",
    {
      infile: POOL,
      queue: '1-3',
      jobs: ['running'],
      entries: [{ type: 'invalidate', commands: '3', epoch: 2, why: 'prerequisite' }],
    },
    ['dismissed', 'dismiss 1'],
  ],
])('%s', async ([, story, actions]) => {
  expect(decide(await situationOf(story)).actions.flatMap(describeAction)).toEqual(actions);
});
