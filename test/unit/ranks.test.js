import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readAllocation } from '../../src/schedulers/here/allocation.ts';
import { lostNodesInOutput } from '../../src/schedulers/slurm/answers.ts';
import { dealRanks, firstToHold, ranksOn } from '../../src/settings/ranks.ts';
import { errorLine } from '../../src/worker/attempt/error-line.ts';

const upTo = (max, min = 0) => fc.integer({ min, max });
const nodes = fc.array(fc.record({ cpus: upTo(16, 1), megabytes: upTo(4000), gpus: upTo(2) }), {
  minLength: 1,
});
const request = fc
  .record({ ranks: upTo(40, 1), threads: upTo(4, 1), megabytes: upTo(8000) })
  .map(({ ranks, threads, megabytes }) => ({ ranks, cpus: ranks * threads, megabytes }));

test('every rank is dealt to a node, and none is overfilled if the nodes hold them all', () => {
  const isDealtRightly = (all, amounts) => {
    const holding = firstToHold(all, amounts);
    const counts = dealRanks(holding ?? all, amounts);
    expect(counts.reduce((sum, count) => sum + count)).toBe(amounts.ranks);
    holding?.forEach((node, at) =>
      expect(counts[at]).toSatisfy((count) => count > 0 && count <= ranksOn(node, amounts)),
    );
  };
  fc.assert(fc.property(nodes, request, isDealtRightly), { seed: 1 });
});

test('an allocation is read node by node, and not confused with the other tasks of its array', () => {
  const job = (id, ...rows) =>
    [`JobId=${id} ArrayJobId=7`, '   JobState=RUNNING Reason=None', ...rows].join('\n');
  const text = [
    job(8, '     Nodes=x CPU_IDs=0 Mem=1 GRES='),
    job(
      7,
      '     Nodes=g[1-2] CPU_IDs=0-3,8-11 Mem=8000 GRES=gpu:a100:2(IDX:0-1)',
      '     Nodes=c1 CPU_IDs=5 Mem=0 GRES=',
    ),
  ].join('\n\n');
  const large = { cpus: 8, megabytes: 8000, gpus: 2 };
  expect(readAllocation(text, '7')).toEqual([large, large, { cpus: 1, megabytes: 0, gpus: 0 }]);
  expect(readAllocation(text.replaceAll('RUNNING', 'TIMEOUT'), '7')).toEqual([]);
});

test('the nodes that a job lost before it was requeued are not lost now', () => {
  const start = 'slurmrunner: starting a worker on each node';
  const lines = [
    start,
    'srun: error: n1: task 0: Killed',
    start,
    'srun: error: Node failure on n[2-3]',
    'srun: error: n4: task 3: Exited with exit code 1',
  ];
  expect(lostNodesInOutput(lines.join('\n'))).toEqual(['n2', 'n3', 'n4']);
});

const notice = (...lines) => ['-'.repeat(74), ...lines, '-'.repeat(74)];
const AFTERMATH = notice(
  'Primary job  terminated normally, but 1 process returned',
  'a non-zero exit code. Aborted.',
);

test.for([
  [
    notice('There are not enough slots to satisfy the 2', 'slots:', 'It will otherwise fail.'),
    'There are not enough slots to satisfy the 2 slots:',
  ],
  [['no mesh was given', ...AFTERMATH], 'no mesh was given'],
  [[...AFTERMATH, '\0'], undefined],
])("the error line among Open MPI's notices %#", ([lines, expected]) => {
  expect(errorLine(lines, false)).toBe(expected);
});
