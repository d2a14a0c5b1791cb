// What can be learnt about a Slurm cluster. All of it is advisory: a call that fails just teaches nothing.
import { expandHosts } from '../../settings/hostlist.js';
import { toMegabytes, toSeconds } from '../../settings/units.js';
import type { Transport } from '../transport.js';
import { queryCall } from './environment.js';

export interface SiteNode {
  name: string;
  cpus: number;
  megabytes: number;
  gpus: number;
  idle: boolean;
}

export interface Partition {
  name: string;
  isDefault: boolean;
  /** Hidden, or taking no jobs. */
  closed: boolean;
  maxSeconds?: number;
  maxNodes?: number;
  qos?: string;
  /** `AllowAccounts`, `DenyQos` and the like, where they restrict anything. */
  access: Record<string, string[] | undefined>;
  nodes: SiteNode[];
}

/** Amounts of `cpu`, `mem` (MiB), `node` and `gres/gpu`. */
export type Resources = Record<string, number | undefined>;

/** The limits of a QOS or an association. */
export interface Policy {
  label: string;
  flags: string[];
  maxSeconds?: number;
  maxSubmit?: number;
  maxRunning?: number;
  groupSubmit?: number;
  perJob: Resources;
  perNode: Resources;
  perUser: Resources;
  group: Resources;
  least: Resources;
}

export interface Association extends Policy {
  account: string;
  partition?: string;
  qos: string[];
  defaultQos?: string;
}

export interface Site {
  config: Map<string, string>;
  partitions: Partition[];
  associations: Association[];
  qos: Map<string, Policy>;
  defaultAccount?: string;
  groups: string[];
}

export async function tryAsking(transport: Transport, argv: string[], cluster?: string): Promise<string[]> {
  const reply = await transport.call({ ...queryCall(argv, cluster), timeoutSeconds: 15 });
  return reply.exitCode === 0 ? reply.stdout.split('\n').filter(Boolean) : [];
}

export async function learnSite(transport: Transport, cluster?: string): Promise<Site> {
  const user = await transport.user();
  const accounting = (what: string[], format: string) =>
    tryAsking(transport, ['sacctmgr', '--noheader', '--parsable2', 'show', ...what, `format=${format}`]);
  // The accounting database is the slowest to answer, so it is asked first. Without one, sacctmgr fails at once.
  const [associations, qos, defaults, settings, partitions, nodes, groups] = await Promise.all([
    accounting(
      ['assoc', `user=${user}`],
      `${SHARED},MaxSubmit,MaxJobs,Account,Partition,QOS,DefaultQOS,Cluster`,
    ),
    accounting(['qos'], `${SHARED},MaxSubmitJobsPU,MaxJobsPU,Name,Flags,MaxTRESPU,MinTRES`),
    accounting(['user', user], 'DefaultAccount'),
    tryAsking(transport, ['scontrol', 'show', 'config'], cluster),
    tryAsking(transport, ['scontrol', '--all', '--oneliner', 'show', 'partition'], cluster),
    tryAsking(transport, ['sinfo', '--noheader', '--all', '--exact', '--format=%R|%c|%m|%t|%N|%G'], cluster),
    tryAsking(transport, ['id', '-Gn']),
  ]);
  const config = new Map(settings.map((line) => line.split(/\s+=\s*/, 2) as [string, string]));
  const isOfThisCluster = (line: string) => line.endsWith(`|${config.get('ClusterName')?.toLowerCase()}`);
  return {
    config,
    partitions: partitions
      .filter((line) => line.startsWith('PartitionName='))
      .map((line) => readPartition(line, nodes)),
    associations: associations.filter(isOfThisCluster).map(readAssociation),
    qos: new Map(qos.map(readQos)),
    defaultAccount: defaults[0],
    groups: groups.join(' ').split(' '),
  };
}

const SHARED = 'MaxWall,MaxTRES,MaxTRESPerNode,GrpTRES,GrpSubmit';

/** Text that a later release prints in some new way is a limit that we do not know. */
function tolerantly<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}

const amount = (text = '') => (/^\d+$/.test(text) ? Number(text) : undefined);
const duration = (text = '') => tolerantly(() => toSeconds(text)) || undefined;

function readResources(text = ''): Resources {
  const entries = text.split(',').map((item) => item.split('='));
  return Object.fromEntries(
    entries.map(([name = '', value = '']) => [
      name,
      name === 'mem' ? tolerantly(() => toMegabytes(value)) : amount(value),
    ]),
  );
}

function readPolicy(
  label: string,
  [wall, perJob, perNode, group, groupSubmit, maxSubmit, maxRunning]: string[],
): Policy {
  return {
    label,
    flags: [],
    maxSeconds: duration(wall),
    perJob: readResources(perJob),
    perNode: readResources(perNode),
    group: readResources(group),
    perUser: {},
    least: {},
    groupSubmit: amount(groupSubmit),
    maxSubmit: amount(maxSubmit),
    maxRunning: amount(maxRunning),
  };
}

function readAssociation(line: string): Association {
  const fields = line.split('|');
  const [account = '', partition, qos = '', defaultQos] = fields.slice(7);
  const policy = readPolicy(`account ${account}`, fields);
  return {
    ...policy,
    account,
    partition: partition || undefined,
    qos: qos.split(',').filter(Boolean),
    defaultQos: defaultQos || undefined,
  };
}

function readQos(line: string): [string, Policy] {
  const fields = line.split('|');
  const [name = '', flags = '', perUser, least] = fields.slice(7);
  const policy = {
    ...readPolicy(`QOS ${name}`, fields),
    flags: flags.split(','),
    perUser: readResources(perUser),
    least: readResources(least),
  };
  // Under `Relative` the amounts are percentages of the cluster.
  return [
    name,
    flags.includes('Relative')
      ? { ...policy, perJob: {}, perNode: {}, perUser: {}, group: {}, least: {} }
      : policy,
  ];
}

function readPartition(line: string, sinfo: string[]): Partition {
  const fields = new Map([...line.matchAll(/(\w+)=(\S*)/g)].map(([, key = '', value = '']) => [key, value]));
  const name = fields.get('PartitionName') ?? '';
  const restrictions = [...fields].filter(
    ([key, value]) => /^(Allow|Deny)(Accounts|Qos|Groups)$/.test(key) && value !== 'ALL',
  );
  const flagged = (key: string) => fields.get(key) === 'YES';
  return {
    name,
    isDefault: flagged('Default'),
    closed: fields.get('State') !== 'UP' || flagged('Hidden') || flagged('RootOnly') || flagged('ReqResv'),
    maxSeconds: duration(fields.get('MaxTime')),
    maxNodes: amount(fields.get('MaxNodes')),
    qos: fields.get('QoS'),
    access: Object.fromEntries(restrictions.map(([key, value]) => [key, value.split(',')])),
    nodes: sinfo.filter((row) => row.startsWith(`${name}|`)).flatMap(readNodes),
  };
}

function readNodes(row: string): SiteNode[] {
  const [, cpus = '', memory = '', state, names = '', gres = ''] = row.split('|');
  const size = {
    cpus: parseInt(cpus),
    megabytes: parseInt(memory),
    gpus: countGpus(gres),
    idle: state === 'idle',
  };
  return (tolerantly(() => expandHosts(names)) ?? []).map((name) => ({ name, ...size }));
}

/** From `gpu:2`, `gpu:a100:4(S:0-1),mps:100` or a bare `gpu`. */
export function countGpus(gres: string): number {
  const items = gres
    .replace(/\(.*?\)/g, '')
    .split(',')
    .filter((item) => /^(gres[:/])?gpu(:|$)/.test(item));
  return items.reduce((total, item) => total + Number(/:(\d+)$/.exec(item)?.[1] ?? 1), 0);
}
