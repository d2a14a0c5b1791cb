// Whether every command's needs can be met. A job that gets its size from its commands is checked like any other,
// with the line of the command that asks for the most.
import { byId, idsOf, largest } from '../../common/collections.js';
import type { Place } from '../../common/errors.js';
import { withValues } from '../../common/values.js';
import { describeDuration, plural } from '../../common/words.js';
import { commandsOf } from '../../plan/build.js';
import { type JobSize, setRoom, statesNeeds } from '../../plan/job-size.js';
import { packingRival, Sizes } from '../../plan/sizes.js';
import type { Command, Plan } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, resolveSettings, unset } from '../../settings/layers.js';
import { usesPool } from '../../settings/pools.js';
import { learnsMemory, type Share } from '../../settings/requests.js';
import type { Given } from '../../settings/table.js';
import { formatSize, formatTime, toSeconds } from '../../settings/units.js';
import { thisMachine } from './machine.js';

const KEYS = { cpus: 'cpus_per_task', megabytes: 'mem', gpus: 'gpus', seconds: 'walltime' } as const;
type Dimension = keyof typeof KEYS;
const SHOW: Record<Dimension, (amount: number) => string> = {
  cpus: (count) => plural(count, 'CPU'),
  megabytes: (megabytes) => `${formatSize(megabytes)} of memory`,
  gpus: (count) => plural(count, 'GPU'),
  seconds: describeDuration,
};

/** Adds what cannot be met to the diagnostics. Gives the settings of the jobs, to be checked in place of `layers`. */
export function validateNeeds(
  plan: Plan,
  layers: Layer[],
  source: string,
  diagnostics: Diagnostics,
  overrides?: Given,
): Layer[] {
  const sizes = new Sizes(plan, (stage) => byId(layers, stage), overrides);
  if (!sizes.areStated) return layers;
  const placeOf = ({ line, ...command }: Command): Place => ({ source, line, text: withValues(command) });

  return plan.stages.flatMap((stage) => {
    const [layer, commands] = [byId(layers, stage.id), commandsOf(plan, stage)];
    const settings = resolveSettings(layer.given);
    const rival = packingRival(settings);
    if (rival && sizes.needsOf(stage.id).isStated) {
      const place = placeOf(commands.find(({ options }) => statesNeeds(options)) ?? byId(commands, 1));
      diagnostics.errors.push({
        place,
        message: `a command's own needs cannot work with ${rival}`,
        mend: 'Drop one of the two.',
      });
    }
    if (!sizes.isPacked(stage.id)) return layer;

    const machine = settings.scheduler === 'local' ? sizes.ofMachine(stage.id, thisMachine()) : undefined;
    const seconds = settings.checkpoint ? 0 : toSeconds(settings.walltime ?? '0');
    const limits: Partial<Share> = machine?.room ?? {
      ...setRoom(layer.given),
      seconds: seconds || undefined,
    };
    const requests = commands.map((command) => sizes.requestOf(command));
    return (Object.keys(KEYS) as Dimension[]).flatMap((dimension) => {
      const most = largest(requests, (request) => request[dimension] ?? 0);
      if (most === 0 && dimension !== 'cpus') return [];
      const command =
        commands[requests.findIndex((request) => request[dimension] === most)] ?? byId(commands, 1);
      const [limit = Infinity, key] = [limits[dimension], KEYS[dimension]];
      if (most > limit && !(dimension === 'megabytes' && learnsMemory(command, settings))) {
        const holder = machine
          ? 'this machine has'
          : `${key} gives its ${usesPool(settings) ? 'worker' : 'job'}`;
        const mend = machine
          ? `Ask for less${dimension === 'cpus' ? `, or add --cpus_per_task ${most} to let it share them` : ''}.`
          : `Ask for less, or raise ${key}. Without ${key}, the job is made large enough.`;
        diagnostics.errors.push({
          place: placeOf(command),
          message: `this command needs ${SHOW[dimension](most)}, but ${holder} ${SHOW[dimension](limit)}`,
          mend,
        });
      }
      const size = usesPool(settings)
        ? sizes.ofPool([stage.id], {})
        : sizes.ofBatch(idsOf(byId(plan.batches, command.batch).commands), {});
      // A worker with no walltime of its own has the site's, which must then allow the command.
      const walltime = dimension === 'seconds' && !settings.walltime ? { walltime: formatTime(most) } : {};
      return layerOfJob(layer, machine?.given ?? { ...walltime, ...size?.given }, placeOf(command), {
        isLocal: machine !== undefined,
        statesTime: requests.some((request) => request.seconds),
      });
    });
  });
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
