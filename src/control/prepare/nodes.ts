// Asks the scheduler how large its nodes are, where the size of a job depends on that.
import { type KnownNodes, nodesKeyOf, type Sizes } from '../../plan/sizes.js';
import type { Plan } from '../../plan/types.js';
import { type Layer, resolveSettings } from '../../settings/layers.js';
import type { Session } from '../session.js';

/** Adds to what is `known`. A run with no ranks needs nothing, except under `--here`. */
export async function learnNodes(
  { plan, layerOf, sizes }: { plan: Plan; layerOf: (stage: number) => Layer; sizes: Sizes },
  session: Session,
  known: KnownNodes = {},
): Promise<KnownNodes> {
  const nodes = { ...known };
  for (const { id } of sizes.areStated ? plan.stages : []) {
    const settings = resolveSettings(layerOf(id).given);
    if (!sizes.needsOf(id).hasRanks && settings.scheduler !== 'here') continue;
    nodes[nodesKeyOf(settings)] ??= await (await session.schedulerFor(settings)).nodeSizes?.(settings);
  }
  return nodes;
}
