import { largest, unique } from '../../common/collections.js';
import type { Quota } from '../../plan/jobs.js';
import type { Settings } from '../../settings/table.js';
import { formatSize, formatTime } from '../../settings/units.js';
import type { Transport } from '../transport.js';
import type { Capacity, SiteLimits } from '../types.js';
import type { Association, Policy } from './accounting.js';
import { tryAsking } from './advisory.js';
import type { Layout, Partition, Site } from './site.js';

/** Where a job would be charged, after the user's `SBATCH_*` variables and the site's defaults. */
export interface Standing {
  account?: string;
  qos?: string;
  association?: Association;
  /** In Slurm's order: for each limit, the first that sets it decides. */
  policies: Policy[];
}

export function partitionNames(site: Layout, settings: Settings): string[] {
  const named = settings.partition ?? (settings.slurm_decides ? undefined : process.env.SBATCH_PARTITION);
  return named?.split(',') ?? site.partitions.filter(({ isDefault }) => isDefault).map(({ name }) => name);
}

export function enforces(site: Site, what: 'associations' | 'limits' | 'qos'): boolean {
  return site.config.get('AccountingStorageEnforce')?.includes(what) ?? false;
}

export function standingOf(
  site: Site,
  settings: Pick<Settings, 'account' | 'qos'>,
  partition: Partition | undefined,
): Standing {
  const account = (settings.account ?? process.env.SBATCH_ACCOUNT ?? site.defaultAccount)?.toLowerCase();
  const own = site.associations.filter((each) => each.account === account);
  const association =
    own.find((each) => each.partition === partition?.name) ?? own.find((each) => !each.partition);
  const only = association?.qos.length === 1 ? association.qos[0] : undefined;
  const qos = (
    settings.qos ??
    process.env.SBATCH_QOS ??
    association?.defaultQos ??
    only ??
    'normal'
  ).toLowerCase();
  const [ofJob, ofPartition] = [site.qos.get(qos), site.qos.get(partition?.qos ?? '')];
  const ordered = ofJob?.flags.includes('OverPartQOS') ? [ofJob, ofPartition] : [ofPartition, ofJob];
  const policies = enforces(site, 'limits')
    ? [...ordered, association].filter((policy) => policy !== undefined)
    : [];
  return { account, qos, association, policies };
}

export function firstLimit(
  { policies }: Standing,
  limitOf: (policy: Policy) => number | undefined,
): { policy: Policy; limit: number } | undefined {
  const policy = policies.find((each) => limitOf(each) !== undefined);
  return policy && { policy, limit: limitOf(policy) ?? 0 };
}

export function admits(site: Site, { access }: Partition, { account, qos }: Standing): boolean {
  const passes = (kind: string, own: (string | undefined)[]) => {
    const names = own.filter((name) => name !== undefined);
    const listed = (key: string) => names.some((name) => access[key]?.includes(name));
    return (
      names.length === 0 || ((!access[`Allow${kind}`] || listed(`Allow${kind}`)) && !listed(`Deny${kind}`))
    );
  };
  const lineage = new Set([account]);
  for (const each of lineage) lineage.add(site.parents.get(each ?? ''));
  return passes('Accounts', [...lineage]) && passes('Qos', [qos]) && passes('Groups', site.groups);
}

interface OwnJob {
  labels: string[];
  running: boolean;
}

async function ownJobs(transport: Transport, site: Site, cluster?: string): Promise<OwnJob[]> {
  const rows = await tryAsking(
    transport,
    ['squeue', '--noheader', '--all', '--array', `--user=${await transport.user()}`, '--format=%T|%q|%a|%P'],
    cluster,
  );
  return rows.map((row) => {
    const [state, qos, account, partition] = row.split('|');
    const ofPartition = site.partitions.find(({ name }) => name === partition)?.qos;
    return {
      running: state === 'RUNNING',
      labels: [`QOS ${qos}`, `QOS ${ofPartition}`, `account ${account}`],
    };
  });
}

function countUnder(jobs: OwnJob[], { label }: Policy): number {
  return jobs.filter(({ labels }) => labels.includes(label)).length;
}

function submitLimits(site: Site, settings: Settings): { policy: Policy; limit: number }[] {
  const [name] = partitionNames(site, settings);
  const partition = site.partitions.find((each) => each.name === name);
  const standing = standingOf(site, settings, partition);
  return [
    firstLimit(standing, (policy) => policy.maxSubmit),
    firstLimit(standing, (policy) => policy.groupSubmit),
  ].filter((found) => found !== undefined);
}

export async function capacityOf(
  transport: Transport,
  site: Site,
  { tasks, stages }: { tasks: number; stages: Settings[] },
  fallback: Capacity,
  cluster?: string,
): Promise<Capacity> {
  const number = (text: string | undefined) => (text === undefined ? undefined : parseInt(text));
  const { config } = site;
  const taskLimit = number(/max_array_tasks=(\d+)/.exec(config.get('SchedulerParameters') ?? '')?.[1]);
  const most = Math.min(number(config.get('MaxArraySize')) ?? fallback.arrays.most, taskLimit ?? Infinity);
  const limited = stages.some((settings) => submitLimits(site, settings).length > 0);
  const own = limited ? await ownJobs(transport, site, cluster) : [];

  // Listing everybody's jobs is costly, so it is done only when ours are a real share of the table.
  const tableSize = number(config.get('MaxJobCount')) ?? Infinity;
  const table: Quota[] = [];
  if (tasks * 20 > tableSize) {
    const all = await tryAsking(
      transport,
      ['squeue', '--noheader', '--all', '--array', '--states=all', '--format=%i'],
      cluster,
    );
    table.push({ name: "the cluster's MaxJobCount", room: Math.floor((tableSize - all.length) * 0.9) });
  }

  return {
    arrays: { least: 1, most },
    memorySeconds: number(config.get('MinJobAge')) || fallback.memorySeconds,
    quotasOf(settings) {
      const quotas = submitLimits(site, settings).map(({ policy, limit }) => ({
        name: `the limit of ${limit} submitted jobs of ${policy.label}`,
        room: limit - countUnder(own, policy),
      }));
      return [...new Map([...quotas, ...table].map((quota) => [quota.name, quota])).values()];
    },
  };
}

export async function describeLimits(
  transport: Transport,
  site: Site,
  cluster?: string,
): Promise<SiteLimits> {
  const own = await ownJobs(transport, site, cluster);
  const names = unique([
    ...site.associations.flatMap(({ qos }) => qos),
    ...site.partitions.map(({ qos }) => qos ?? ''),
  ]);
  const policies = [...site.associations, ...names.flatMap((name) => site.qos.get(name) ?? [])];
  const standings = (partition: Partition) => [
    standingOf(site, {}, partition),
    ...site.associations.flatMap(({ account, qos }) =>
      qos.map((name) => standingOf(site, { account, qos: name }, partition)),
    ),
  ];
  const ofCluster = (name: string, key: string) =>
    site.config.has(key) ? [{ scope: 'cluster', name, limit: site.config.get(key) ?? '', used: null }] : [];
  return {
    partitions: site.partitions.map((partition) => ({
      name: partition.name,
      default: partition.isDefault,
      usable: !partition.closed && standings(partition).some((standing) => admits(site, partition, standing)),
      nodes: partition.nodes.length,
      idle_nodes: partition.nodes.filter(({ idle }) => idle).length,
      max_cpus: largest(partition.nodes, ({ cpus }) => cpus),
      max_mem_mb: largest(partition.nodes, ({ megabytes }) => megabytes),
      max_gpus: largest(partition.nodes, ({ gpus }) => gpus),
      max_seconds: partition.maxSeconds ?? null,
    })),
    accounts:
      site.associations.length === 0
        ? null
        : site.associations.map(({ account, partition, qos, defaultQos }) => ({
            name: account,
            default: account === site.defaultAccount,
            partition: partition ?? null,
            qos,
            default_qos: defaultQos ?? null,
          })),
    limits: [
      ...policies.flatMap((policy) => limitsOf(policy, own)),
      ...ofCluster('array size', 'MaxArraySize'),
      ...ofCluster('jobs of all users', 'MaxJobCount'),
    ],
  };
}

function limitsOf(policy: Policy, own: OwnJob[]): SiteLimits['limits'] {
  const row = (name: string, limit: number | string | undefined, used: number | null = null) =>
    limit === undefined ? [] : [{ scope: policy.label, name, limit: String(limit), used }];
  const resources = {
    'per job': policy.perJob,
    'per node': policy.perNode,
    'per user': policy.perUser,
    'in all': policy.group,
  };
  return [
    ...row('submitted jobs', policy.maxSubmit, countUnder(own, policy)),
    ...row('submitted jobs in all', policy.groupSubmit, countUnder(own, policy)),
    ...row(
      'running jobs',
      policy.maxRunning,
      countUnder(
        own.filter(({ running }) => running),
        policy,
      ),
    ),
    ...row('time per job', policy.maxSeconds && formatTime(policy.maxSeconds)),
    ...Object.entries(resources).flatMap(([scope, amounts]) =>
      Object.entries(amounts).flatMap(([name, limit]) =>
        row(`${name} ${scope}`, name === 'mem' && limit ? formatSize(limit) : limit),
      ),
    ),
  ];
}
