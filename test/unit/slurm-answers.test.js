import { expect, test } from 'vitest';
import { endingInOutput, readSacct, readSqueue, readSubmission } from '../../src/schedulers/slurm/answers.ts';
import { findMisfit } from '../../src/schedulers/slurm/fit.ts';
import { learnSite } from '../../src/schedulers/slurm/site.ts';
import { resolveSettings } from '../../src/settings/layers.ts';

test.each([
  ['123', { id: '123' }],
  ['123;east', { id: '123', cluster: 'east' }],
  ['Welcome! 42 nodes are up\n123\nBye', { id: '123' }],
  ['Submitted batch job 123', { id: '123' }],
])('sbatch printing %j queued a job', (stdout, receipt) => {
  expect(
    readSubmission({ exitCode: 0, stdout, stderr: 'sbatch: error: sleeping and retrying' }),
  ).toMatchObject({ outcome: 'queued', receipt });
});

test.each([
  ['Socket timed out on send/recv operation', 'unknown'],
  ['Unable to contact slurm controller (receive failure)', 'unknown'],
  ['Unable to contact slurm controller (connect failure)', 'passing'],
  ['RPC rate limit exceeded', 'passing'],
  ['Job dependency problem', 'passing'],
  ['MaxJobCount limit reached', 'quota'],
  [
    "AssocMaxSubmitJobLimit\nJob violates accounting/QOS policy (job submit limit, user's size and/or time limits)",
    'quota',
  ],
  [
    "QOSMaxWallDurationPerJobLimit\nJob violates accounting/QOS policy (job submit limit, user's size and/or time limits)",
    'refused',
  ],
  ['Please give a project code', 'refused'],
])('sbatch failing with %j is %s', (words, outcome) => {
  expect(readSubmission({ exitCode: 1, stdout: '', stderr: `sbatch: error: ${words}` }).outcome).toBe(
    outcome,
  );
});

test('an sbatch that was killed, or printed no single id, may have queued the job', () => {
  const replies = [{ stdout: '' }, { exitCode: 0, stdout: '' }, { exitCode: 0, stdout: '2026\n123' }];
  expect(replies.map((reply) => readSubmission({ stderr: '', ...reply }).outcome)).toEqual([
    'unknown',
    'unknown',
    'unknown',
  ]);
});

test('squeue states that we have never seen count as live', () => {
  const rows = readSqueue(
    'CLUSTER: east\n1|EXPEDITING|N/A|None|a|/d|/d/s\n2|FROM_THE_FUTURE|N/A|None|a|/d|/d/s\n3_4|REQUEUE_HOLD|N/A|None|a|/d|x|/s',
  );
  expect(rows.map(({ id, index, report, paths }) => [id, index, report.phase, paths])).toEqual([
    ['1', 0, 'pending', '/d|/d/s'],
    ['2', 0, 'running', '/d|/d/s'],
    ['3', 4, 'pending', '/d|x|/s'],
  ]);
});

test('sacct rows are read by state, and shared rows are expanded', () => {
  const rows = readSacct(
    '7_[1-2,5%3]|CANCELLED by 1000|100|a|/d\n8|OUT_OF_MEMORY|100|a|/d\n8.batch|FAILED|100|batch|',
  );
  expect(rows.map(({ id, index, report }) => `${id}_${index} ${report.ending}`)).toEqual([
    '7_1 cancelled',
    '7_2 cancelled',
    '7_5 cancelled',
    '8_0 out_of_memory',
  ]);
});

test.each([
  [
    'slurmstepd: error: Detected 1 oom-kill event(s) in StepId=5.batch. Some of your processes may have been killed',
    'out_of_memory',
  ],
  [
    '[2026-01-01T00:00:00.000] error: Detected 2 oom_kill events in StepId=5.batch. Some of the step tasks have been OOM Killed.',
    'out_of_memory',
  ],
  ['slurmstepd: error: *** JOB 5 ON n1 CANCELLED AT 2026-01-01T00:00:00 DUE TO TIME LIMIT ***', 'walltime'],
  ['[2026-01-01T00:00:00.000] error: Detected 1 oom_kill event in StepId=5.0.', 'out_of_memory'],
  ['error: *** JOB 5 ON n1 CANCELLED AT 2026-01-01T00:00:00 DUE to SIGNAL Terminated ***', 'cancelled'],
  ['slurmstepd: error: *** JOB 5 ON n1 CANCELLED AT 2026-01-01T00:00:00 DUE TO JOB REQUEUE ***', undefined],
])('the job output %j means %s', (text, ending) => {
  expect(endingInOutput(text)).toBe(ending);
});

/** A site with a partition QOS and GPUs, which the test cluster cannot have. */
async function siteWith(jobQosFlags) {
  const answers = {
    config:
      'AccountingStorageType = accounting_storage/slurmdbd\nAccountingStorageEnforce = associations,limits,qos\nClusterName = c',
    partition: 'PartitionName=gpu AllowGroups=ALL Default=YES QoS=part MaxTime=UNLIMITED State=UP',
    sinfo: 'gpu|64|256000|idle|g[1-2]|gpu:a100:4(S:0-1)',
    DefaultQOS: 'other|lab||normal|normal\nc|lab||normal,long|normal',
    assoc: 'other|lab|||cpu=1|||||\nc|lab||00:10:00|cpu=2|||||',
    qos: `02:00:00|||||||part|||\n1-00:00:00|gres/gpu=2,cpu=16||||||long|${jobQosFlags}||\n|||||||normal|||`,
    user: 'lab',
  };
  const call = ({ argv }) => ({
    exitCode: 0,
    stdout: answers[Object.keys(answers).find((key) => argv.join(',').split(',').includes(key))] ?? '',
  });
  return learnSite({ call, user: () => 'me' });
}

test.each([
  ['', { walltime: '01:00:00', cpus_per_task: 2 }, undefined],
  ['', { qos: 'long', walltime: '05:00:00' }, 'QOS part allows 02:00:00'],
  ['OverPartQOS', { qos: 'long', walltime: '05:00:00' }, undefined],
  ['', { cpus_per_task: 4 }, 'account lab allows cpu=2 a job'],
  ['', { qos: 'long', gres: 'gpu:a100:3' }, 'QOS long allows gres/gpu=2 a job'],
  ['', { qos: 'long', gpus: '8' }, 'the largest node in gpu has 4 GPUs'],
])('the first policy that sets a limit decides: %s %j', async (flags, given, message) => {
  const misfit = findMisfit(await siteWith(flags), resolveSettings(given));
  expect(misfit?.message).toEqual(message && expect.stringContaining(message));
});
