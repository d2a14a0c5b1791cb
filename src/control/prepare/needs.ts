// Whether every command's needs can be met. A job that gets its size from its commands is checked like any other,
// with the line of the command that asks for the most.
import { byId, idsOf, largest } from '../../common/collections.js';
import type { Place } from '../../common/errors.js';
import { withValues } from '../../common/values.js';
import { describeDuration, plural } from '../../common/words.js';
import { largestNode } from '../../plan/allocation.js';
import { commandsOf } from '../../plan/build.js';
import { type JobSize, setRoom, statesNeeds } from '../../plan/job-size.js';
import { packingRival, Sizes } from '../../plan/sizes.js';
import type { Command, Plan } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, resolveSettings, unset } from '../../settings/layers.js';
import { usesPool } from '../../settings/pools.js';
import { learnsMemory, type Request, type Share } from '../../settings/requests.js';
import type { Given, Settings } from '../../settings/table.js';
import { formatSize, formatTime, toSeconds } from '../../settings/units.js';
import type { Session } from '../session.js';
import { idleNodeWarnings } from './idle-nodes.js';
import { thisMachine } from './machine.js';
import { learnNodes } from './nodes.js';
import { rankProblems } from './ranks.js';

const KEYS = { cpus: 'cpus_per_task', megabytes: 'mem', gpus: 'gpus', seconds: 'walltime' } as const;
type Dimension = keyof typeof KEYS;
const SHOW: Record<Dimension, (amount: number) => string> = {
  cpus: (count) => plural(count, 'CPU'),
  megabytes: (megabytes) => `${formatSize(megabytes)} of memory`,
  gpus: (count) => plural(count, 'GPU'),
  seconds: describeDuration,
};

interface PlanToCheck {
  plan: Plan;
  /** Each stage's settings. */
  layers: Layer[];
  /** The infile's name. */
  source: string;
  overrides?: Given;
}

/** Adds what cannot be met to the diagnostics. Gives the settings of the jobs, to be checked in place of `layers`. */
export async function checkNeeds(
  { plan, layers, source, overrides }: PlanToCheck,
  diagnostics: Diagnostics,
  session: Session,
): Promise<Layer[]> {
  const layerOf = (stage: number) => byId(layers, stage);
  const bare = new Sizes(plan, layerOf, overrides);
  const nodes = await learnNodes({ plan, layerOf, sizes: bare }, session);
  const sizes = Object.keys(nodes).length > 0 ? new Sizes(plan, layerOf, overrides, nodes) : bare;
  diagnostics.warnings.push(...idleNodeWarnings(plan, layers, sizes));
  if (!sizes.areStated) return layers;
  const placeOf = ({ line, ...command }: Command): Place => ({ source, line, text: withValues(command) });

  return plan.stages.flatMap((stage) => {
    const [layer, all] = [byId(layers, stage.id), commandsOf(plan, stage)];
    const settings = resolveSettings(layer.given);
    const rival = packingRival(settings);
    if (rival && sizes.needsOf(stage.id).isStated) {
      const place = placeOf(all.find(({ options }) => statesNeeds(options)) ?? byId(all, 1));
      diagnostics.errors.push({
        place,
        message: `a command's own needs cannot work with ${rival}`,
        mend: 'Drop one of the two.',
      });
    }
    if (!sizes.isPacked(stage.id)) return layer;

    const errors = sizes.needsOf(stage.id).hasRanks ? rankProblems(all, settings, sizes, placeOf) : [];
    diagnostics.errors.push(...errors);
    if (errors.length > 0) return layer;

    const jobOf = (command: Command) =>
      usesPool(settings)
        ? sizes.ofPool([stage.id], {}, sizes.isWide(command))
        : sizes.ofBatch(idsOf(byId(plan.batches, command.batch).commands), {});
    const isHere = settings.scheduler === 'here';
    const machine = settings.scheduler === 'local' ? sizes.ofMachine(stage.id, thisMachine()) : undefined;
    const seconds = settings.checkpoint ? 0 : toSeconds(settings.walltime ?? '0');
    const limits: Partial<Share> =
      machine?.room ??
      (isHere
        ? largestNode(sizes.allocation)
        : {
            ...setRoom(layer.given),
            seconds: seconds || undefined,
          });
    // Only its time is checked here for a command whose ranks are spread over nodes.
    const hasNodes = !usesPool(settings) && (settings.nodes_count ?? 1) > 1 && settings.scheduler === 'slurm';
    const isSpread = (command: Command) =>
      sizes.isWide(command) || (hasNodes && sizes.requestOf(command).ranks);
    const requests = all.map((command): Request => {
      const request = sizes.requestOf(command);
      return isSpread(command) ? { seconds: request.seconds } : request;
    });
    const statesTime = requests.some((request) => request.seconds);
    const [widest] = all.filter(isSpread).sort((a, b) => sizes.nodesFor(b) - sizes.nodesFor(a));
    const ofWide =
      widest && !isHere
        ? [layerOfJob(layer, jobOf(widest)?.given ?? {}, placeOf(widest), { isLocal: false, statesTime })]
        : [];
    const ofOthers = (Object.keys(KEYS) as Dimension[]).flatMap((dimension) => {
      const most = largest(requests, (request) => request[dimension] ?? 0);
      if (most === 0 && dimension !== 'cpus') return [];
      const command = all[requests.findIndex((request) => request[dimension] === most)] ?? byId(all, 1);
      const limit = limits[dimension] ?? Infinity;
      const isUnknown = isHere && dimension === 'megabytes' && limit === 0;
      if (most > limit && !isUnknown && !(dimension === 'megabytes' && learnsMemory(command, settings))) {
        const { holder, mend } = shortfallWords(settings, dimension, most);
        diagnostics.errors.push({
          place: placeOf(command),
          message: `this command needs ${SHOW[dimension](most)}, but ${holder} ${SHOW[dimension](limit)}`,
          mend,
        });
      }
      if (isHere) return layer;
      // A worker with no walltime of its own has the site's, which must then allow the command.
      const walltime = dimension === 'seconds' && !settings.walltime ? { walltime: formatTime(most) } : {};
      return layerOfJob(
        layer,
        machine?.given ?? { ...walltime, ...jobOf(command)?.given },
        placeOf(command),
        {
          isLocal: machine !== undefined,
          statesTime,
        },
      );
    });
    return [...ofOthers, ...ofWide];
  });
}

function shortfallWords(
  settings: Settings,
  dimension: Dimension,
  needed: number,
): { holder: string; mend: string } {
  const key = KEYS[dimension];
  if (settings.scheduler === 'here') {
    return {
      holder: 'the largest node of this allocation has',
      mend: 'Ask for less, or get a larger allocation.',
    };
  }
  if (settings.scheduler === 'local') {
    const sharing = dimension === 'cpus' ? `, or add --cpus_per_task ${needed} to let it share them` : '';
    return { holder: 'this machine has', mend: `Ask for less${sharing}.` };
  }
  return {
    holder: `${key} gives its ${usesPool(settings) ? 'worker' : 'job'}`,
    mend: `Ask for less, or raise ${key}. Without ${key}, the job is made large enough.`,
  };
}

function layerOfJob(
  layer: Layer,
  size: JobSize['given'],
  place: Place,
  { isLocal, statesTime }: { isLocal: boolean; statesTime: boolean },
): Layer {
  const job = { given: { ...layer.given, ...size }, origins: { ...layer.origins } };
  for (const key of Object.keys(size) as (keyof JobSize['given'])[]) {
    if (size[key] === undefined) unset(job, key);
    else job.origins[key] ??= place;
  }
  // A factor multiplies the command's own time, whether or not its job has one.
  if (!job.given.walltime && statesTime) unset(job, 'retry_walltime');
  // Here these do have an effect, though no scheduler hears of them.
  if (isLocal) for (const key of ['mem', 'gpus', 'retry_mem'] as const) unset(job, key);
  return job;
}
