// Whether every command's needs can be met. A job that gets its size from its commands is checked like any other,
// with the line of the command that asks for the most.
import { byId, idsOf } from '../../common/collections.js';
import type { Place } from '../../common/errors.js';
import { withValues } from '../../common/values.js';
import { commandsOf } from '../../plan/build.js';
import type { JobSize } from '../../plan/job-size.js';
import { NO_FACTS, Sizes } from '../../plan/sizes.js';
import type { Command, Plan } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, resolveSettings, unset } from '../../settings/layers.js';
import { usesPool } from '../../settings/pools.js';
import type { Given } from '../../settings/table.js';
import { formatTime } from '../../settings/units.js';
import type { Session } from '../session.js';
import { warnOfChosenGpus } from './chosen-gpus.js';
import { findIdleNodes } from './idle-nodes.js';
import { thisMachine } from './machine.js';
import { largestRequests, shortfallsOf, type StageToCheck, unlaunchedRanks } from './shortfalls.js';
import { learnSizingFacts } from './sizing-facts.js';

interface PlanToCheck {
  plan: Plan;
  /** Each stage's settings. */
  layers: Layer[];
  /** The infile's name. */
  source: string;
  cwd: string;
  overrides?: Given;
}

/** Adds what cannot be met to the diagnostics. Gives the settings of the jobs, to be checked in place of `layers`. */
export async function checkNeeds(
  { plan, layers, source, cwd, overrides }: PlanToCheck,
  diagnostics: Diagnostics,
  session: Session,
): Promise<Layer[]> {
  const layerOf = (stage: number) => byId(layers, stage);
  const bare = new Sizes(plan, layerOf, overrides);
  const facts = await learnSizingFacts({ plan, layerOf, sizes: bare, cwd }, session);
  const sizes =
    JSON.stringify(facts) === JSON.stringify(NO_FACTS) ? bare : new Sizes(plan, layerOf, overrides, facts);
  findIdleNodes(plan, layers, sizes, diagnostics);
  warnOfChosenGpus(plan, layers, sizes, source, diagnostics);
  if (!sizes.areStated) return layers;
  const placeOf = ({ line, ...command }: Command): Place => ({ source, line, text: withValues(command) });

  return plan.stages.flatMap((written) => {
    const [{ id }, layer] = [written, layerOf(written.id)];
    const { given } = layer;
    const stage = { id, given, settings: resolveSettings(given), commands: commandsOf(plan, written), sizes };
    const shortfalls = shortfallsOf(stage);
    diagnostics.errors.push(
      ...shortfalls.map(({ command, ...problem }) => ({ place: placeOf(command), ...problem })),
    );
    (diagnostics.hints ??= []).push(
      ...unlaunchedRanks(stage).map(({ command, ...hint }) => ({ place: placeOf(command), ...hint })),
    );
    if (!sizes.isPacked(id) || stage.settings.scheduler === 'here') return layer;

    const isLocal = stage.settings.scheduler === 'local';
    const statesTime = stage.commands.some((command) => sizes.requestOf(command).seconds);
    return largestJobs(stage, plan).map(({ command, size }) =>
      layerOfJob(layer, size, placeOf(command), {
        isLocal,
        statesTime,
        ranks: sizes.requestOf(command).ranks,
      }),
    );
  });
}

/** The jobs of the commands that ask for the most of each thing, and for the most nodes. */
function largestJobs(stage: StageToCheck, plan: Plan): { command: Command; size: JobSize['given'] }[] {
  const { id, settings, commands, sizes } = stage;
  const jobOf = (command: Command, more?: Given) => {
    const size =
      settings.scheduler === 'local'
        ? sizes.ofMachine(id, thisMachine())
        : usesPool(settings)
          ? sizes.ofPool([id], {}, sizes.isWide(command))
          : sizes.ofBatch(idsOf(byId(plan.batches, command.batch).commands), {});
    return { command, size: { ...more, ...size?.given } };
  };
  // A worker with no walltime of its own has the site's, which must then allow the command.
  const hasSitesTime = !settings.walltime && settings.scheduler !== 'local';
  const spread = commands.filter((command) => sizes.runsInWideJob(command));
  const widest = spread.sort((a, b) => sizes.nodesFor(b) - sizes.nodesFor(a)).slice(0, 1);
  const requests = largestRequests(stage);
  const first = requests.some(({ dimension }) => dimension === 'cpus') ? [] : commands.slice(0, 1);
  return [
    ...[...first, ...widest].map((command) => jobOf(command)),
    ...requests.map(({ dimension, amount, command }) =>
      jobOf(command, dimension === 'seconds' && hasSitesTime ? { walltime: formatTime(amount) } : {}),
    ),
  ];
}

function layerOfJob(
  layer: Layer,
  size: JobSize['given'],
  place: Place,
  { isLocal, statesTime, ranks }: { isLocal: boolean; statesTime: boolean; ranks?: number },
): Layer {
  const keys = Object.keys(size) as (keyof JobSize['given'])[];
  const job: Layer = { given: { ...layer.given, ...size }, origins: { ...layer.origins } };
  if (ranks) {
    job.sizedFor = { ranks, keys: keys.filter((key) => key !== 'walltime' && !(key in layer.given)) };
  }
  for (const key of keys) {
    if (size[key] === undefined) unset(job, key);
    else job.origins[key] ??= place;
  }
  // A factor multiplies the command's own time, whether or not its job has one.
  if (!job.given.walltime && statesTime) unset(job, 'retry_walltime');
  // Here these do have an effect, though no scheduler hears of them.
  if (isLocal) for (const key of ['mem', 'gpus', 'retry_mem'] as const) unset(job, key);
  return job;
}
