import { join } from 'node:path';
import { execa } from 'execa';
import { beforeAll, describe, expect } from 'vitest';
import { machine, needsHost, PROJECT, test, Workspace } from '../support/workspace.js';

const npm = (cwd, ...args) => execa('npm', [...args, '--prefer-offline'], { cwd });

const PROGRAM = `
import { Group, InputError, cancelRun, planRun, readRun, resumeRun, waitForRun, type RunEvent } from 'slurmrunner';

const scheduler = process.argv[2] === 'slurm' ? 'slurm' : 'local';
const events = new Set<RunEvent['type']>();
const group = new Group({ name: 'demo', scheduler, stage_defaults: { mem: '1G', cpus_per_task: 1 }, max_concurrent: 4 });
const first = group.stage({ name: 'part_1', command: 'echo 1 > a,1', files: { out: ['a,1'] } });
group.stage({ name: 'part_2', command: 'echo 2 > b', timeout: '10m' });
group.stage({ name: 'merge', command: 'cat a,1 b >> trace; test -e ok' });
group.stage({ name: 'publish', command: 'true' });
group.addDeps({ preReqs: /^part_/, deps: 'merge' });
group.addDeps({ preReqs: [first, 'mer*'], deps: ['publish'] });
const attempts = await group.execute({ onEvent: (event) => events.add(event.type) });

const refusal = async (act: () => unknown) => {
  try { await act(); } catch (error) { return error instanceof InputError ? error.message : (error as Error).name; }
  return 'nothing';
};
const twice = await refusal(() => group.stage({ name: 'merge', command: 'true' }));
// @ts-expect-error: options carry the names of the settings
const unknown = await refusal(() => group.stage({ name: 'x', command: 'true', memory: '1G' }));
group.addDeps({ preReqs: 'publish', deps: first });
const cycle = await refusal(() => group.execute());

const { run } = await planRun({ infile: 'slow.in', outdir: 'other', scheduler, cpus_per_task: 1 });
const planned = (await readRun(run)).state;
const stopper = new AbortController();
const onEvent = (event: RunEvent) => event.type === 'progress' && stopper.abort();
const aborted = await refusal(async () => {
  await resumeRun(run, { signal: stopper.signal, onEvent });
  await waitForRun(run, { signal: stopper.signal, onEvent });
});
const cancelled = (await cancelRun(run)).state;

const codes = Object.entries(attempts).map(([name, tries]) => [name, tries.map((attempt) => attempt.exit_code)]);
console.log(JSON.stringify({ codes: Object.fromEntries(codes), events: [...events], twice, unknown, cycle, planned, aborted, cancelled }));
`;

describe('the packed library', () => {
  const project = new Workspace();
  beforeAll(async () => {
    await npm(project.dir, 'install', '--prefix', '.', machine.tarball);
    project.write('program.mts', PROGRAM);
    const options = [
      '--strict',
      '--module',
      'nodenext',
      '--target',
      'es2022',
      '--types',
      'node',
      '--typeRoots',
      join(PROJECT, 'node_modules/@types'),
    ];
    await execa(join(PROJECT, 'node_modules/.bin/tsc'), [...options, 'program.mts'], { cwd: project.dir });
  });

  test('tells a caller without types what it got wrong', async () => {
    project.write('slips.mjs', [
      "import { Group, submitRun, waitForRun } from 'slurmrunner';",
      "const link = async () => new Group({ name: 'g' }).addDeps({ prereqs: 'a', deps: 'b' });",
      "for (const slip of [link, submitRun, () => submitRun('cmds.in'), () => waitForRun({ run: 'logs' })])",
      '  await slip().catch((error) => console.log(error.problems[0].message));',
    ]);
    expect((await project.exec('node', ['slips.mjs'])).stdout).toMatch(
      /^addDeps needs preReqs.*\nno infile.*\nno infile.*\na run is named by its directory$/,
    );
  });

  test.for(['local', 'slurm'])(
    'type-checks, and runs a group (%s) that the command can resume',
    async (scheduler, { ws, skip }) => {
      if (scheduler === 'slurm') (needsHost(skip), ws.useSlurm());
      ws.write('slow.in', ['sleep 600']);
      const { stdout, stderr } = await ws.exec('node', [project.path('program.mjs'), scheduler]);
      expect(stderr).toBe('');
      expect(JSON.parse(stdout)).toEqual({
        codes: { part_1: [0], part_2: [0], merge: [1], publish: [] },
        events: expect.arrayContaining(['run_created', 'job_submitted', 'progress', 'run_ended']),
        twice: expect.stringContaining('a name of its own'),
        unknown: expect.stringContaining('Did you mean "mem"?'),
        cycle: expect.stringContaining('in a cycle'),
        planned: 'planned',
        aborted: 'AbortError',
        cancelled: 'cancelled',
      });
      ws.write('ok');
      expect([(await ws.run('resume', '--wait')).exitCode, ws.trace()]).toEqual([0, ['1', '2', '1', '2']]);
    },
  );
});
