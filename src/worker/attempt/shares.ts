// Gives commands their shares of a job, and learns under `mem=auto` what those should be.
import { entryOf } from '../../common/collections.js';
import type { Command } from '../../plan/types.js';
import { type EndEntry, memoryObserved, needsMoreMemory } from '../../record/formats/batch-journal.js';
import type { StageSpec } from '../../record/formats/job-spec.js';
import type { Observation } from '../../settings/estimate.js';
import { fitsOn, type NodeSize } from '../../settings/ranks.js';
import {
  ENOUGH_OBSERVATIONS,
  learnsMemory,
  nextMemory,
  nextTime,
  type Request,
  requestOf,
  type Room,
  type Share,
  shareOf,
} from '../../settings/requests.js';
import { isAttended } from '../../settings/schedulers.js';
import { type Allotment, FreeRoom } from '../process/free-room.js';
import { gpusAt } from '../process/gpus.js';
import type { Environment } from '../process/shell.js';

const MOST_OBSERVED = 200;
/** A learnt share is what is typical, so this part of the job is kept for the commands that take more. */
const HEADROOM = 0.2;

export class Shares {
  readonly free: FreeRoom;
  private readonly observed = new Map<number, Observation[]>();

  /** `ownNode` is given where the nodes of a job may differ, and `room` is that of the largest. */
  constructor(
    room: Room,
    private readonly ownNode?: NodeSize,
  ) {
    this.free = new FreeRoom({ ...room, ...ownNode });
  }

  /** False for a request that is for a larger node than this one. */
  holds(request: Request): boolean {
    return !this.ownNode || fitsOn(this.ownNode, request);
  }

  of(request: Request, spec: StageSpec): Share {
    if (request.isGuess && this.observedIn(spec).length >= ENOUGH_OBSERVATIONS) {
      this.free.headroom = HEADROOM * this.free.room.megabytes;
    }
    return shareOf(
      request,
      { ...(spec.sizing?.room ?? this.free.room), ...this.ownNode },
      this.observedIn(spec),
    );
  }

  allot(command: Command, spec: StageSpec): Promise<Allotment> {
    const request = requestOf(command, spec.settings, spec.sizing);
    return this.free.acquire(() => this.of(request, spec));
  }

  /** Whether more of the stage's results would still move its shares much. */
  isLearning(spec: StageSpec): boolean {
    return this.observedIn(spec).length < 4 * ENOUGH_OBSERVATIONS;
  }

  /** A program that is told its share would get less and less. One that ran out is heard again when it has ended. */
  learn(end: EndEntry, command: Command, spec: StageSpec): void {
    const observation = learnsMemory(command, spec.settings) ? memoryObserved(end) : undefined;
    if (!observation || observation.ranOut || command.text.includes('SLURMRUNNER_MEM_MB')) return;
    const observed = this.observedIn(spec);
    if (observed.push(observation) > MOST_OBSERVED) observed.shift();
  }

  /** For a command that ran out of memory: what it should have next, if this job has that much. */
  moreMemoryHere(command: Command, { settings }: StageSpec, { megabytes }: Share): number | undefined {
    const { room } = this.free;
    const next =
      requestOf(command, settings).megabytes && nextMemory(command, settings, megabytes, room.megabytes);
    return next && next <= room.megabytes ? next : undefined;
  }

  private observedIn({ stage, sizing }: StageSpec): Observation[] {
    return entryOf(this.observed, stage, () => [...(sizing?.observed ?? [])]);
  }
}

/** Whether a failed command is to have more memory or time in another job. */
export function outgrewJob(end: EndEntry, command: Command, { settings }: StageSpec, share: Share): boolean {
  if (isAttended(settings)) return false;
  if (end.reason === 'walltime') return nextTime(command, settings, share.seconds ?? 0) !== undefined;
  return needsMoreMemory(end) && nextMemory(command, settings, share.megabytes) !== undefined;
}

/** What tells a command its share. Its CPUs are those of each rank. */
export function shareVariables(
  { share, gpus, placements }: Pick<Allotment, 'share' | 'gpus' | 'placements'>,
  { sizing, settings }: StageSpec,
  environment: Environment,
): NodeJS.ProcessEnv {
  const { variables, hasOwnThreads } = environment;
  const cpus = String(Math.max(1, Math.floor(share.cpus / (share.ranks ?? 1))));
  const ofSlurm = [
    'SLURM_CPUS_PER_TASK',
    'SRUN_CPUS_PER_TASK',
    ...(hasOwnThreads ? [] : ['OMP_NUM_THREADS']),
  ];
  const tres = variables.SLURM_TRES_PER_TASK?.replace(/(?<=\bcpu[=:])\d+/, cpus);
  return {
    ...Object.fromEntries(ofSlurm.map((name) => [name, cpus])),
    // A newer srun refuses to start if the two disagree.
    ...(tres && { SLURM_TRES_PER_TASK: tres }),
    SLURMRUNNER_CPUS: cpus,
    ...(share.megabytes > 0 && { SLURMRUNNER_MEM_MB: String(share.megabytes) }),
    ...(sizing?.countsGpus && settings.split_gpus && !placements && gpusAt(variables, gpus)),
  };
}
