import { byId, groupBy } from '../../common/collections.js';
import type { NodeSize } from '../../settings/ranks.js';
import type { Settings } from '../../settings/table.js';
import { partitionNames } from './policies.js';
import type { Site } from './site.js';

/** The sizes of node in a job's partitions, the most common first. A job shaped for a rare node would wait long. */
export function nodeSizesFor(site: Site, settings: Settings): NodeSize[] {
  const names = partitionNames(site, settings);
  const named = site.partitions.filter(({ name }) => names.includes(name));
  const nodes = (named.length > 0 ? named : site.partitions).flatMap((partition) => partition.nodes);
  const bySize = groupBy(nodes, ({ cpus, megabytes, gpus }) => `${cpus} ${megabytes} ${gpus}`);
  return [...bySize.values()]
    .sort((a, b) => b.length - a.length)
    .map((alike) => byId(alike, 1))
    .map(({ cpus, megabytes, gpus }) => ({ cpus, megabytes, gpus }));
}
