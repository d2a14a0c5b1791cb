import type { SiteLimits } from '../schedulers/types.js';
import { formatSize, formatTime } from '../settings/units.js';
import { type Style, table } from './style.js';

export function formatLimits(style: Style, { partitions, accounts, limits }: SiteLimits): string {
  const marked = (name: string, isDefault: boolean) => (isDefault ? `${name} (default)` : name);
  const partitionRows = partitions.map((each) => [
    marked(each.name, each.default) + (each.usable ? '' : ' (not for you)'),
    each.nodes,
    each.idle_nodes,
    each.max_cpus,
    formatSize(each.max_mem_mb),
    each.max_gpus,
    each.max_seconds === null ? 'none' : formatTime(each.max_seconds),
  ]);
  const accountRows = accounts?.map((each) => [
    marked(each.name, each.default),
    each.partition ?? 'any',
    each.qos.map((name) => marked(name, name === each.default_qos)).join(', '),
  ]);
  return [
    table(style, [['Partition', 'Nodes', 'Idle', 'CPUs', 'Memory', 'GPUs', 'Time limit'], ...partitionRows]),
    accountRows
      ? table(style, [['Account', 'Partition', 'QOS'], ...accountRows])
      : 'No accounts or QOS can be seen: accounting is off, or hidden.',
    table(style, [
      ['Scope', 'Limit on', 'Limit', 'In use'],
      ...limits.map(({ scope, name, limit, used }) => [scope, name, limit, used ?? '']),
    ]),
  ].join('\n\n');
}
