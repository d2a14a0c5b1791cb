import { groupBy } from '../../common/collections.js';
import type { NodeSize } from '../../settings/ranks.js';
import type { Settings } from '../../settings/table.js';
import { partitionNames } from './policies.js';
import type { Site } from './site.js';

/** The most common size of node in a job's partitions. A job that was shaped for a rare, larger node would wait long. */
export function usualNode(site: Site, settings: Settings): NodeSize | undefined {
  const names = partitionNames(site, settings);
  const named = site.partitions.filter(({ name }) => names.includes(name));
  const nodes = (named.length > 0 ? named : site.partitions).flatMap((partition) => partition.nodes);
  const bySize = groupBy(nodes, ({ cpus, megabytes, gpus }) => `${cpus} ${megabytes} ${gpus}`);
  const [node] = [...bySize.values()].sort((a, b) => b.length - a.length)[0] ?? [];
  return node && { cpus: node.cpus, megabytes: node.megabytes, gpus: node.gpus };
}
