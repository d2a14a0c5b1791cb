// How large a job must be for commands that state their needs.
import { largest, sum } from '../common/collections.js';
import { REQUEST_KEYS, type RequestKey } from '../settings/command-options.js';
import { resolveSettings } from '../settings/layers.js';
import type { NodeSize } from '../settings/ranks.js';
import { DIMENSIONS, gpusAskedPerNode, type Request, type Room } from '../settings/requests.js';
import { type Given, GROUPS } from '../settings/table.js';
import { formatSize, formatTime, toMegabytes, toSeconds } from '../settings/units.js';

/** The settings that a job of such commands has in place of its stage's. */
export interface JobSize {
  given: Pick<
    Given,
    'cpus_per_task' | 'procs' | 'mem' | 'mem_per_cpu' | 'gpus' | 'gres' | 'walltime' | 'nodes_count'
  >;
  room: Room;
  /** Where its nodes may differ in size: what the worker on each has. */
  workerRooms?: NodeSize[];
}

/** For our own program. A pool's worker also looks at the whole run now and then. */
export const OWN_MEGABYTES = { batch: 100, pool: 200 };
const OWN_SECONDS = 60;
/** In a job that gets its size from its commands, for one that states no memory while others do. */
const USUAL_MEGABYTES_PER_CPU = 1024;

export function statesNeeds(given: Pick<Given, RequestKey> | undefined): boolean {
  return given !== undefined && REQUEST_KEYS.some((key) => given[key] !== undefined);
}

/** What the stage's own settings fix, on each node of its jobs. */
export function roomAsSet(given: Given): Partial<Room> {
  const { cpus_per_task: cpus, mem, mem_per_cpu } = given;
  return {
    cpus,
    megabytes: toMegabytes(mem ?? '0') || toMegabytes(mem_per_cpu ?? '0') * (cpus ?? 0) || undefined,
    gpus: gpusAskedPerNode(given),
  };
}

function usualCpus({ cpus_per_task = 1, procs }: Given): number {
  return procs ? Math.max(1, Math.floor(cpus_per_task / procs)) : 1;
}

/** How many such commands the stage's own settings leave room for. Infinite if they say nothing of that. */
export function countThatFits(request: Request, given: Given): number {
  const [set, needs] = [roomAsSet(given), { ...request, cpus: request.cpus ?? usualCpus(given) }];
  return Math.min(
    ...DIMENSIONS.map((each) => (needs[each] ? Math.floor((set[each] ?? Infinity) / needs[each]) : Infinity)),
  );
}

function countAtOnce(request: Request, given: Given): number {
  const fitting = countThatFits(request, given);
  const wanted = given.procs ?? (fitting < Infinity ? fitting : GROUPS.Batches.procs.default);
  return given.serial ? 1 : Math.max(1, Math.min(fitting, wanted));
}

/** The most that any of them needs of each thing. */
export function largestOf(requests: Request[]): Request {
  const most = (key: (typeof DIMENSIONS)[number] | 'seconds') =>
    largest(requests, (each) => each[key] ?? 0) || undefined;
  return {
    ...requests[0],
    cpus: most('cpus'),
    megabytes: most('megabytes'),
    gpus: most('gpus'),
    seconds: most('seconds'),
  };
}

/** A batch's job holds the commands that it runs at once, and a pool's worker the largest, or `procs` of them. */
export function jobSize(requests: Request[], given: Given, kind: 'batch' | 'pool'): JobSize {
  const [set, most] = [roomAsSet(given), largestOf(requests)];
  const atOnce =
    kind === 'pool' ? Math.min(given.procs ?? 1, countAtOnce(most, given)) : countAtOnce(most, given);
  const toHold = (amountOf: (request: Request) => number) =>
    kind === 'pool'
      ? atOnce * largest(requests, amountOf)
      : sum(
          requests
            .map(amountOf)
            .sort((a, b) => b - a)
            .slice(0, atOnce),
          (amount) => amount,
        );
  const cpusOf = ({ cpus }: Request) => cpus ?? usualCpus(given);

  const cpus = set.cpus ?? toHold(cpusOf);
  const gpus = set.gpus ?? toHold((each) => each.gpus ?? 0);
  // A retry may need more than the job was set to have.
  const isSet = set.megabytes !== undefined && set.megabytes >= (most.megabytes ?? 0);
  const derived =
    most.megabytes && !isSet ? toHold((each) => each.megabytes ?? cpusOf(each) * USUAL_MEGABYTES_PER_CPU) : 0;
  const megabytes = derived || (set.megabytes ?? toMegabytes(given.mem_per_cpu ?? '0') * cpus);
  const slots =
    kind === 'batch'
      ? Math.min(given.serial ? 1 : (given.procs ?? cpus), requests.length)
      : (given.procs ?? cpus);
  const type = requests.find(({ gpuType }) => gpuType)?.gpuType;
  return {
    room: { cpus, megabytes, gpus, slots, usualCpus: usualCpus(given) },
    given: {
      cpus_per_task: cpus,
      procs: Math.min(slots, cpus),
      ...(derived > 0 && { mem: formatSize(derived + OWN_MEGABYTES[kind]), mem_per_cpu: undefined }),
      ...(set.gpus === undefined && gpus > 0 && gpusOnEachNode(`${type ? `${type}:` : ''}${gpus}`, given)),
      ...walltimeFor(requests, given, kind === 'batch' ? atOnce : undefined),
    },
  };
}

/** Slurm's `gpus` are for a whole job, and may lie unevenly on its nodes. PBS divides them itself. */
function gpusOnEachNode(
  gpus: string,
  { nodes_count: nodes = 1, gres, scheduler = 'slurm' }: Given,
): JobSize['given'] {
  if (nodes === 1 || scheduler !== 'slurm') return { gpus };
  return { gres: [gres, `gpu:${gpus}`].filter(Boolean).join() };
}

/** With no `atOnce` it is a pool's worker, which has the site's limit unless one is set. */
function walltimeFor(
  requests: Request[],
  { walltime, checkpoint }: Given,
  atOnce?: number,
): Pick<Given, 'walltime'> {
  const longest = largest(requests, ({ seconds }) => seconds ?? 0);
  const isKnown = atOnce !== undefined && requests.every(({ seconds }) => seconds);
  const isEnough = walltime
    ? toSeconds(walltime) === 0 || toSeconds(walltime) >= longest || checkpoint
    : !isKnown;
  if (isEnough) return {};
  return {
    walltime: formatTime(Math.ceil(requests.length / (atOnce ?? requests.length)) * longest + OWN_SECONDS),
  };
}

/** Says for each command, in order, whether it still belongs in the batch of those before it. */
export function batchCutter(given: Given): (request: Request, count: number) => boolean {
  const { commands_per_node: most, scheduler } = resolveSettings(given);
  const limit = toSeconds(given.walltime ?? '0') || Infinity;
  let largestSoFar: Request = {};
  return (request, count) => {
    const grown = largestOf([request, count > 0 ? largestSoFar : {}]);
    const isPacked =
      (given.commands_per_node ?? given.procs) !== undefined || countThatFits(grown, given) < Infinity;
    const endsInTime = Math.ceil((count + 1) / countAtOnce(grown, given)) * (grown.seconds ?? 0) <= limit;
    // Ranks may bring a job several nodes, on each of which a neighbour's bare `srun` would run its program.
    const isAlike = count === 0 || !request.ranks === !largestSoFar.ranks;
    const joins = count < most && (scheduler === 'local' || (isPacked && endsInTime && isAlike));
    largestSoFar = joins ? grown : request;
    return joins;
  };
}
