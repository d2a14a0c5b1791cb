import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync } from 'node:fs';
import template from '../../../templates/local.hbs';
import { InputError } from '../../common/errors.js';
import { identify, isAlive } from '../../common/processes.js';
import { digest } from '../../common/words.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Layer } from '../../settings/layers.js';
import { hasMoreTasksThanNodes, type NodeSize } from '../../settings/ranks.js';
import type { Key } from '../../settings/table.js';
import { endingInOutput, lacksOverlap, lostNodesInOutput } from '../slurm/answers.js';
import { queryCall } from '../slurm/environment.js';
import { ask, requireProgram, type Transport } from '../transport.js';
import type {
  Answer,
  Capacity,
  JobQuery,
  JobReport,
  JobRequest,
  OutsideState,
  Scheduler,
  TaskReport,
} from '../types.js';
import { askAllocation } from './allocation.js';

/** The allocation has decided these already. */
const FOR_JOBS: Key[] = [
  ...[
    'walltime',
    'partition',
    'account',
    'qos',
    'gres',
    'gpus',
    'constraint',
    'nodes_count',
    'ntasks',
    'ntasks_per_node',
    'exclusive',
  ],
  ...[
    'nodelist',
    'exclude',
    'reservation',
    'retry_walltime',
    'launcher',
    'workers',
    'max_concurrent',
    'array',
  ],
  ...['clusters', 'connect', 'scheduler_args', 'mail_type', 'notify', 'template_file'],
] as Key[];

/** The Slurm allocation that we are in, as a scheduler. Each of its jobs is a job step, with a worker on each node. */
export class Here implements Scheduler {
  readonly label = 'here';
  readonly template = template;
  readonly firstIndex = 0;
  readonly defaultCapacity: Capacity = {
    arrays: { least: 1, most: 1 },
    memorySeconds: Infinity,
    quotasOf: () => [],
  };
  readonly endingInOutput = endingInOutput;
  readonly lostNodesInOutput = lostNodesInOutput;
  private allocation?: Promise<NodeSize[]>;

  constructor(private readonly transport: Transport) {}

  workerOptions = () => '--id "$SLURMRUNNER_STEP"';
  directives = () => [];
  outputPattern = ({ output }: JobRequest) => output;
  taskOutput = (folder: string) => folder;
  taskId = (jobId: string) => jobId;
  capacity = () => Promise.resolve(this.defaultCapacity);
  outsideStates = () => Promise.resolve(new Map<string, OutsideState>());
  nodeSizes = () => (this.allocation ??= askAllocation(this.transport));

  async requireTools(): Promise<void> {
    await requireProgram(this.transport, 'srun', 'Slurm');
    const version = (await this.transport.call({ argv: ['srun', '--version'] })).stdout.trim();
    if (!lacksOverlap(version)) return;
    throw new InputError({
      message: `--here needs Slurm 22.05 or later, and this is ${version}`,
      mend: 'On one node, use --local.',
    });
  }

  validate({ given, origins }: Layer, { errors, warnings }: Diagnostics): void {
    if (given.afterok?.length) {
      errors.push({
        place: origins.afterok,
        message: '--here cannot wait for other jobs',
        mend: 'Drop afterok.',
      });
    }
    if (hasMoreTasksThanNodes(given)) {
      const key = given.ntasks ? 'ntasks' : 'ntasks_per_node';
      errors.push({
        place: origins[key],
        message: `${key} asks for a job's tasks, and --here submits no job`,
        mend: 'To give each command so many ranks, write command_ntasks.',
      });
    }
    const unused = hasMoreTasksThanNodes(given) ? [] : FOR_JOBS.filter((key) => key in given);
    if (unused.length > 0) warnings.push({ message: `--here does not use ${unused.join(', ')}` });
  }

  async submit({ script, output, cwd }: JobRequest): Promise<Answer> {
    const id = stepNameOf(script);
    const log = openSync(output, 'a');
    // Detached, so that Ctrl-C reaches us alone and the run is marked as cancelled before its commands die.
    const child = spawn('bash', [script], {
      cwd,
      env: { ...process.env, SLURMRUNNER_STEP: id, SLURMRUNNER_PREPARED: undefined },
      stdio: ['ignore', log, log],
      detached: true,
    });
    closeSync(log);
    await once(child, 'spawn');
    child.unref();
    return { outcome: 'queued', receipt: { id, process: identify(child.pid) } };
  }

  /** A step lasts as long as its srun. Only from another host must Slurm be asked. */
  async query(jobs: JobQuery[]): Promise<Map<number, JobReport>> {
    const reports = new Map<number, JobReport>();
    let steps: Map<string, string> | undefined;
    for (const { number, script, user, receipt } of jobs) {
      const id = receipt?.id ?? stepNameOf(script);
      const isLive =
        (receipt?.process && isAlive(receipt.process)) ?? (steps ??= await this.liveSteps(user)).has(id);
      const task: TaskReport = { phase: isLive ? 'running' : 'ended' };
      if (receipt ?? isLive) reports.set(number, { receipt: receipt ?? { id }, tasks: new Map([[0, task]]) });
    }
    return reports;
  }

  /** The workers get SIGTERM, and end their commands. The allocation is the user's, and stays. */
  async cancel(ids: string[]): Promise<void> {
    const steps = ids.length > 0 ? await this.liveSteps(await this.transport.user()) : undefined;
    const own = ids.flatMap((id) => steps?.get(id) ?? []);
    // As when Slurm ends a job, SIGCONT tells the workers not to believe an exit 0 that comes next.
    for (const signal of own.length > 0 ? ['CONT', 'TERM'] : []) {
      await this.transport.call(queryCall(['scancel', `--signal=${signal}`, ...own]));
    }
  }

  /** Slurm's ids, by the steps' names. */
  private async liveSteps(user: string): Promise<Map<string, string>> {
    const squeue = ['squeue', '--noheader', '--all', '--steps', `--user=${user}`, '--format=%i %j'];
    const rows = (await ask(this.transport, queryCall(squeue))).matchAll(/^(\S+) (\S+)$/gm);
    return new Map([...rows].map(([, id = '', name = '']) => [name, id]));
  }
}

/** The name follows from the script, so that a step can be found though its start was never recorded. */
function stepNameOf(script: string): string {
  return `here-${digest(script).slice(0, 10)}`;
}
