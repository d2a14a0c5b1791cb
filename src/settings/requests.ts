// A command has a request, a job has room, and a command that starts is given a share of that room.
import { sum } from '../common/collections.js';
import type { CommandOptions, RequestKey } from './command-options.js';
import { estimate, type Observation, roundUp } from './estimate.js';
import type { RetrySteps } from './kinds.js';
import { firstToHold, type NodeSize } from './ranks.js';
import type { Given, Settings } from './table.js';
import { toMegabytes, toSeconds } from './units.js';

/** What a command says that it needs. The amounts are for all its ranks together. */
export interface Request {
  ranks?: number;
  cpus?: number;
  megabytes?: number;
  gpus?: number;
  gpuType?: string;
  seconds?: number;
  /** Its memory is `auto`, and it has no peak of its own, so a worker may know better by now. */
  isGuess?: true;
}

export interface Share {
  ranks?: number;
  cpus: number;
  /** 0 where nobody knows how much memory it has. */
  megabytes: number;
  gpus: number;
  seconds?: number;
}

/** What a job has for its commands. */
export interface Room extends NodeSize {
  /** How many may run at once. */
  slots: number;
  /** For a command that states none. */
  usualCpus: number;
  /** In a wide job: what each of its nodes has. */
  wideNodes?: NodeSize[];
}

export function roomOfNodes(nodes: NodeSize[], slots: number): Room {
  const total = (key: keyof NodeSize) => sum(nodes, (node) => node[key]);
  return {
    cpus: total('cpus'),
    megabytes: total('megabytes'),
    gpus: total('gpus'),
    slots,
    usualCpus: 1,
    wideNodes: nodes,
  };
}

export const DIMENSIONS = ['cpus', 'megabytes', 'gpus'] as const;

/** What a worker must know to give the commands of one stage their shares. */
export interface Sizing {
  room: Room;
  /** What `resume` was given, which beats the `#TASK` lines. */
  overrides: Pick<Given, RequestKey>;
  retryLevel: RetryLevel;
  /** Whether any of the stage's commands states its GPUs. If none does, they go by slot. */
  countsGpus: boolean;
  /** The memory of some of its commands that have ended. */
  observed?: Observation[];
}

/** For a command under `mem=auto` of which nothing is known. */
const GENEROUS_MEGABYTES = 4096;
const LEAST_MEGABYTES = 50;
/** From this many on, the observations speak for the stage. */
export const ENOUGH_OBSERVATIONS = 5;

export function requestOf(
  { options }: { options?: CommandOptions },
  settings: Settings,
  { overrides = {}, retryLevel = {} }: Partial<Sizing> = {},
): Request {
  const stated = <K extends RequestKey>(key: K) => overrides[key] ?? options?.[key] ?? settings[key];
  const ranks = stated('command_ntasks');
  const job = ranks ? undefined : settings.statedJobSize;
  const [cpus, mem, gpus, walltime] = [
    ranks ? ranks * (stated('command_cpus') ?? 1) : (stated('command_cpus') ?? job?.cpusOfCommand),
    stated('command_mem'),
    stated('command_gpus'),
    stated('command_walltime'),
  ];
  const unstated = job ? Math.floor(job.megabytes * Math.min(1, (cpus ?? 1) / job.cpus)) : 0;
  const megabytes =
    mem === 'auto'
      ? (options?.learnt?.megabytes ?? generousShare(cpus, settings))
      : mem
        ? toMegabytes(mem)
        : unstated;
  const seconds = toSeconds(walltime ?? '0');
  return {
    ranks,
    cpus,
    megabytes:
      mem === 'auto'
        ? (retryLevel.megabytes ?? megabytes)
        : Math.max(megabytes, megabytes && (retryLevel.megabytes ?? 0)) || undefined,
    gpus: gpus === undefined ? undefined : Number(gpus.split(':').at(-1)),
    gpuType: gpus?.split(':').at(-2),
    seconds: Math.max(seconds, seconds && (retryLevel.seconds ?? 0)) || undefined,
    isGuess: (mem === 'auto' && !options?.learnt?.isOwn && !retryLevel.megabytes) || undefined,
  };
}

export function learnsMemory({ options }: { options?: CommandOptions }, settings: Settings): boolean {
  return (options?.command_mem ?? settings.command_mem) === 'auto';
}

/** In a job whose size is set, twice what its CPUs would come to. */
function generousShare(cpus = 1, { mem, cpus_per_task }: Settings): number {
  const job = toMegabytes(mem ?? '0');
  return job > 0 ? Math.min(job, Math.ceil((2 * job * cpus) / cpus_per_task)) : GENEROUS_MEGABYTES;
}

/** The first to end are often the smallest, so a few observations get a wide margin. */
export function learntMemory(
  observed: Observation[],
  caution: 'typical' | 'alone' | 'safe',
): number | undefined {
  const isFew = observed.length < ENOUGH_OBSERVATIONS && caution !== 'safe';
  const needed = estimate(observed, isFew ? 'generous' : caution);
  return needed === undefined ? undefined : roundUp(Math.max(LEAST_MEGABYTES, needed), 10);
}

/** A command that states no memory has as much of it as it has of the CPUs, or in a wide job its nodes' own. */
export function shareOf(request: Request, room: Room, observed: Observation[] = []): Share {
  const cpus = Math.min(request.cpus ?? room.usualCpus, room.cpus);
  const learnt = request.isGuess && room.slots > 1 ? learntMemory(observed, 'typical') : undefined;
  const unstated = room.wideNodes ? 0 : Math.floor((room.megabytes * cpus) / room.cpus);
  const megabytes = learnt ?? request.megabytes ?? unstated;
  return {
    ranks: request.ranks,
    cpus,
    megabytes: Math.min(megabytes, room.megabytes),
    gpus: Math.min(request.gpus ?? 0, room.gpus),
    seconds: request.seconds,
  };
}

/** How many commands of this share the room holds at once. */
export function howManyFit(share: Share, room: Room): number {
  if (room.wideNodes) {
    const taken = firstToHold(room.wideNodes, share) ?? room.wideNodes;
    return Math.max(1, Math.min(room.slots, Math.floor(room.wideNodes.length / taken.length)));
  }
  const counts = DIMENSIONS.map((each) =>
    share[each] > 0 ? Math.floor(room[each] / share[each]) : Infinity,
  );
  return Math.max(1, Math.min(room.slots, ...counts));
}

/** For a command that ran out of memory with `given`. Undefined if it is to have no more. */
export function nextMemory(
  command: { options?: CommandOptions },
  settings: Settings,
  given: number,
  largestNode = GENEROUS_MEGABYTES * 2 ** settings.retry_steps,
): number | undefined {
  if (!learnsMemory(command, settings) || Array.isArray(settings.retry_mem)) {
    const start = learnsMemory(command, settings) ? given : (requestOf(command, settings).megabytes ?? given);
    return stepAmounts(settings.retry_mem, start, settings.retry_steps, toMegabytes).find(
      (step) => step > given,
    );
  }
  const next = Math.min(estimate([{ used: 0, given, ranOut: true }], 'safe') ?? 0, largestNode);
  return next > given ? next : undefined;
}

export function nextTime(
  command: { options?: CommandOptions },
  settings: Settings,
  given: number,
): number | undefined {
  const start = requestOf(command, settings).seconds ?? given;
  return stepAmounts(settings.retry_walltime, start, settings.retry_steps, toSeconds).find(
    (step) => step > given,
  );
}

export function stepAmounts(
  retrySteps: RetrySteps | undefined,
  start: number,
  steps: number,
  read: (stepText: string) => number,
): number[] {
  if (!retrySteps) return [];
  const amounts = Array.isArray(retrySteps)
    ? retrySteps.map((stepText) => read(stepText))
    : Array.from({ length: steps }, (_, step) => Math.ceil(start * retrySteps.factor ** (step + 1)));
  return amounts.filter((amount) => amount > start).sort((a, b) => a - b);
}

/** How far automatic resubmissions have moved a command from its stage's settings. */
export interface RetryLevel {
  /** Steps of `retry_mem` and `retry_walltime`, for a whole job. */
  mem?: number;
  walltime?: number;
  /** What a command that states its own needs has instead. */
  megabytes?: number;
  seconds?: number;
  unhealthyNodes?: string[];
}

/** What a job's `gpus` or `gres` asks for. */
export function gpusAskedPerNode({ gpus, gres = '', nodes_count: nodes = 1 }: Given): number | undefined {
  if (gpus) return Math.floor(Number(gpus.split(':').at(-1)) / nodes);
  const perNode = /\bgpu(?::[a-z][\w.-]*)?(?::(\d+))?/i.exec(gres);
  return perNode ? Number(perNode[1] ?? 1) : undefined;
}
