// What can be learnt about a Slurm cluster.
import { tolerantly } from '../../common/errors.js';
import { expandHosts } from '../../settings/hostlist.js';
import type { Transport } from '../transport.js';
import { type Accounting, askAccounting, askParents, readAccounting } from './accounting.js';
import { amount, duration, tryAsking } from './advisory.js';

export interface SiteNode {
  name: string;
  cpus: number;
  megabytes: number;
  gpus: number;
  idle: boolean;
  inService: boolean;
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

/** What the controller knows. */
export interface Layout {
  config: Map<string, string>;
  partitions: Partition[];
  groups: string[];
}

export interface Site extends Layout, Accounting {
  /** Each account's parent, where a partition's rules about that cover it. */
  parents: Map<string, string>;
}

export async function learnSite(transport: Transport, cluster?: string): Promise<Site> {
  const user = await transport.user();
  const [answers, layout] = await Promise.all([
    askAccounting(transport, user),
    learnLayout(transport, cluster),
  ]);
  const name = layout.config.get('ClusterName');
  const parents = coversSubaccounts(layout) ? await askParents(transport, name) : new Map<string, string>();
  return { ...layout, ...readAccounting(answers, name), parents };
}

/** From 23.02, `AllowAccounts` and `DenyAccounts` also apply to the accounts below those that they name. */
function coversSubaccounts({ config, partitions }: Layout): boolean {
  const isNamed = partitions.some(({ access }) => access.AllowAccounts ?? access.DenyAccounts);
  return isNamed && parseFloat(config.get('SLURM_VERSION') ?? '') >= 23.02;
}

async function learnLayout(transport: Transport, cluster?: string): Promise<Layout> {
  const [settings, partitions, nodes, groups] = await Promise.all([
    tryAsking(transport, ['scontrol', 'show', 'config'], cluster),
    tryAsking(transport, ['scontrol', '--all', '--oneliner', 'show', 'partition'], cluster),
    tryAsking(transport, ['sinfo', '--noheader', '--all', '--exact', '--format=%R|%c|%m|%t|%N|%G'], cluster),
    tryAsking(transport, ['id', '-Gn']),
  ]);
  return {
    config: new Map(settings.map((line) => line.split(/\s+=\s*/, 2) as [string, string])),
    partitions: partitions
      .filter((line) => line.startsWith('PartitionName='))
      .map((line) => readPartition(line, nodes)),
    groups: groups.join(' ').split(' '),
  };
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
    inService: /^(idle|mix|alloc|comp|plnd)[~#+-]?$/.test(state ?? ''),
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
