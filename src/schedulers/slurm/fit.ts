// Whether a request could ever start. Slurm accepts many that cannot, and leaves them pending.
import { largest, unique } from '../../common/collections.js';
import { didYouMean } from '../../common/nearest.js';
import { someOf } from '../../common/words.js';
import type { Key, Settings } from '../../settings/table.js';
import { formatSize, formatTime, toMegabytes, toSeconds } from '../../settings/units.js';
import type { Resources } from './accounting.js';
import { admits, enforces, firstLimit, partitionNames, type Standing, standingOf } from './policies.js';
import { countGpus, type Layout, type Partition, type Site } from './site.js';

export interface Misfit {
  key: Key;
  message: string;
  mend: string;
}

export function findMisfit(site: Site, settings: Settings): Misfit | undefined {
  // Raw options may change any of this; `sbatch --test-only` still sees them.
  if (
    site.partitions.length === 0 ||
    settings.scheduler_args.some((word) => /^(-[pAqtcN]|--(part|acc|qos|time|cpus|mem|nodes))/.test(word))
  ) {
    return undefined;
  }
  const known = site.partitions.map(({ name }) => name);
  if (settings.partition === 'auto') {
    const [biggest] = site.partitions.toSorted((a, b) => b.nodes.length - a.nodes.length);
    const misfit = biggest && misfitIn(site, settings, biggest);
    return misfit ? { ...misfit, message: `no partition fits: ${misfit.message}` } : undefined;
  }
  const misfits = partitionNames(site, settings).map((name): Misfit | undefined => {
    const partition = site.partitions.find((each) => each.name === name);
    if (partition) return misfitIn(site, settings, partition);
    if (site.config.get('PrivateData')?.includes('partitions')) return undefined;
    return {
      key: 'partition',
      message: `there is no partition "${name}"`,
      mend: didYouMean(name, known) ?? `The partitions are ${someOf(known)}.`,
    };
  });
  const misfit = misfits.every(Boolean) ? misfits[0] : undefined;
  const other = misfit && misfit.key !== 'partition' ? bestPartition(site, settings) : undefined;
  return misfit && other ? { ...misfit, mend: `${misfit.mend} It fits partition=${other}.` } : misfit;
}

/** The usable partition with the most nodes that fits. */
export function bestPartition(site: Site, settings: Settings): string | undefined {
  const usable = site.partitions.filter(
    (each) => !each.closed && admits(site, each, standingOf(site, settings, each)),
  );
  return usable
    .filter((each) => !misfitIn(site, settings, each))
    .sort((a, b) => b.nodes.length - a.nodes.length)[0]?.name;
}

export function leastGpus(site: Site, settings: Settings): number {
  const [name] = partitionNames(site, settings);
  const partition = site.partitions.find((each) => each.name === name);
  const standing = partition && standingOf(site, settings, partition);
  return (standing && firstLimit(standing, (policy) => policy.least['gres/gpu']))?.limit ?? 0;
}

export function largestMemory(site: Site, settings: Settings): number | undefined {
  const sizes = site.partitions.flatMap(({ nodes }) => nodes.map(({ megabytes }) => megabytes));
  const fits = (megabytes: number) => !findMisfit(site, { ...settings, mem: formatSize(megabytes) });
  return unique(sizes)
    .sort((a, b) => b - a)
    .find(fits);
}

export function fitsNodeOutOfService(layout: Layout, settings: Settings): boolean {
  const [names, needs] = [partitionNames(layout, settings), needsPerNode(settings)];
  return layout.partitions
    .flatMap(({ name, nodes }) => (names.includes(name) ? nodes : []))
    .some(
      ({ inService, cpus, megabytes, gpus }) =>
        !inService && cpus >= needs.cpus && megabytes >= needs.megabytes && gpus >= needs.gpus,
    );
}

function misfitIn(site: Site, settings: Settings, partition: Partition): Misfit | undefined {
  const standing = standingOf(site, settings, partition);
  return (
    accountMisfit(site, settings, standing) ??
    nodeMisfit(settings, partition) ??
    timeMisfit(settings, partition, standing) ??
    policyMisfit(settings, standing)
  );
}

function accountMisfit(
  site: Site,
  settings: Settings,
  { account, qos = '', association }: Standing,
): Misfit | undefined {
  const accounts = unique(site.associations.map((each) => each.account));
  if (
    settings.account &&
    enforces(site, 'associations') &&
    accounts.length > 0 &&
    !accounts.includes(account ?? '')
  ) {
    return {
      key: 'account',
      message: `you are not in account "${settings.account}"`,
      mend: `Your accounts are ${someOf(accounts)}.`,
    };
  }
  if (settings.qos && enforces(site, 'qos') && association?.qos.length && !association.qos.includes(qos)) {
    return {
      key: 'qos',
      message: `account ${account} gives you no QOS "${settings.qos}"`,
      mend: `You may use ${someOf(association.qos)}.`,
    };
  }
  return undefined;
}

/** The least that each node must have. */
function needsPerNode(settings: Settings) {
  const { cpus_per_task, ntasks, ntasks_per_node, nodes_count } = settings;
  const tasks = ntasks_per_node ?? (ntasks && nodes_count ? Math.ceil(ntasks / nodes_count) : 1);
  const cpus = cpus_per_task * tasks;
  const gpus =
    countGpus(settings.gres ?? '') +
    Math.ceil(
      countGpus(settings.gpus ? `gpu:${settings.gpus}` : '') / (nodes_count ?? (ntasks ? Infinity : 1)),
    );
  return {
    cpus,
    megabytes: settings.mem ? toMegabytes(settings.mem) : toMegabytes(settings.mem_per_cpu ?? '0') * cpus,
    gpus,
  };
}

function keysOf(settings: Settings): Record<'cpus' | 'megabytes' | 'gpus', Key> {
  return {
    cpus: 'cpus_per_task',
    megabytes: settings.mem ? 'mem' : 'mem_per_cpu',
    gpus: settings.gpus ? 'gpus' : 'gres',
  };
}

function asked(settings: Settings, key: Key): string {
  return `${key}=${(settings[key] as string | number | undefined) ?? 'unset'}`;
}

function nodeMisfit(settings: Settings, { name, nodes, maxNodes = Infinity }: Partition): Misfit | undefined {
  if (nodes.length === 0) return undefined;
  const stranger = settings.nodelist.find((wanted) => !nodes.some((node) => node.name === wanted));
  if (stranger) {
    return {
      key: 'nodelist',
      message: `there is no node ${stranger} in ${name}`,
      mend: `Its nodes are ${someOf(nodes.map((node) => node.name))}.`,
    };
  }
  const [needs, keys] = [needsPerNode(settings), keysOf(settings)];
  let fitting = nodes.filter((node) => !settings.exclude.includes(node.name));
  if (fitting.length === 0) {
    return { key: 'exclude', message: `exclude leaves no node in ${name}`, mend: 'Exclude fewer.' };
  }
  for (const resource of ['cpus', 'megabytes', 'gpus'] as const) {
    const most = largest(fitting, (node) => node[resource]);
    const show = (amount: number) => (resource === 'megabytes' ? formatSize(amount) : amount);
    const inAll =
      keys[resource] === 'mem_per_cpu' || (resource === 'cpus' && needs.cpus !== settings.cpus_per_task)
        ? ` (${show(needs[resource])} a node)`
        : '';
    if (needs[resource] > most) {
      const message = `${asked(settings, keys[resource])}${inAll}, but the largest node in ${name} has ${show(most)}${resource === 'gpus' ? ' GPUs' : ''}`;
      return {
        key: keys[resource],
        message,
        mend: most > 0 ? `Ask for at most ${show(most)}.` : 'Choose a partition with GPUs.',
      };
    }
    fitting = fitting.filter((node) => node[resource] >= needs[resource]);
  }
  const tooSmall = settings.nodelist.find((wanted) => !fitting.some((node) => node.name === wanted));
  if (tooSmall) {
    return {
      key: 'nodelist',
      message: `node ${tooSmall} is excluded, or too small for this stage`,
      mend: 'Take it off the list.',
    };
  }
  const most = Math.min(fitting.length, maxNodes);
  if ((settings.nodes_count ?? 1) <= most) return undefined;
  return {
    key: 'nodes_count',
    message: `${asked(settings, 'nodes_count')}, but ${name} can give ${most} such nodes`,
    mend: `Ask for at most ${most}.`,
  };
}

function timeMisfit(settings: Settings, partition: Partition, standing: Standing): Misfit | undefined {
  if (!settings.walltime) return undefined;
  const seconds = toSeconds(settings.walltime);
  const ofPolicy = firstLimit(standing, (policy) => policy.maxSeconds);
  const exempt = standing.policies.some(({ flags }) => flags.includes('PartitionTimeLimit'));
  const limits = [
    { label: `partition ${partition.name}`, limit: exempt ? undefined : partition.maxSeconds },
    { label: ofPolicy?.policy.label, limit: ofPolicy?.limit },
  ];
  const { label, limit } = limits.find((each) => each.limit !== undefined && seconds > each.limit) ?? {};
  if (limit === undefined) return undefined;
  return {
    key: 'walltime',
    message: `${asked(settings, 'walltime')}, but ${label} allows ${formatTime(limit)}`,
    mend: 'Ask for less, with fewer commands_per_node if need be.',
  };
}

function policyMisfit(settings: Settings, standing: Standing): Misfit | undefined {
  const [perNode, keys, nodes] = [needsPerNode(settings), keysOf(settings), settings.nodes_count ?? 1];
  const cpus = Math.max(perNode.cpus * nodes, settings.cpus_per_task * (settings.ntasks ?? 1));
  const rows: [resource: keyof Resources, key: Key, eachNode: number, total: number][] = [
    ['cpu', keys.cpus, perNode.cpus, cpus],
    ['mem', keys.megabytes, perNode.megabytes, perNode.megabytes * nodes],
    ['gres/gpu', keys.gpus, perNode.gpus, perNode.gpus * nodes],
    ['node', 'nodes_count', 0, nodes],
  ];
  for (const [resource, key, eachNode, total] of rows) {
    for (const [scope, words] of [
      ['perJob', 'a job'],
      ['perNode', 'a node'],
      ['perUser', 'a user'],
      ['group', 'in all'],
    ] as const) {
      const found = firstLimit(standing, (policy) => policy[scope][resource]);
      if (!found || (scope === 'perNode' ? eachNode : total) <= found.limit) continue;
      const limit = resource === 'mem' ? formatSize(found.limit) : found.limit;
      return {
        key,
        message: `${asked(settings, key)}, but ${found.policy.label} allows ${resource}=${limit} ${words}`,
        mend: 'Ask for less, or choose another QOS.',
      };
    }
  }
  const least = firstLimit(standing, (policy) => policy.least['gres/gpu']);
  if (
    !least ||
    perNode.gpus * nodes >= least.limit ||
    settings.scheduler_args.length > 0 ||
    settings.ntasks
  ) {
    return undefined;
  }
  return {
    key: 'gpus',
    message: `${least.policy.label} takes only jobs with at least ${least.limit} GPUs`,
    mend: `Set gpus=${least.limit}, or choose another QOS.`,
  };
}
