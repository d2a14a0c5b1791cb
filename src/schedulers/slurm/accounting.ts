// The user's associations and the site's QOS, from sacctmgr. Without a database it fails at once.
import { tolerantly } from '../../common/errors.js';
import { toMegabytes } from '../../settings/units.js';
import type { Transport } from '../transport.js';
import { amount, duration, tryAsking } from './advisory.js';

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

export interface Accounting {
  associations: Association[];
  qos: Map<string, Policy>;
  defaultAccount?: string;
}

type Answers = Record<'limits' | 'grants' | 'qos' | 'user', string[][]>;

const SHARED = 'MaxWall,MaxTRES,MaxTRESPerNode,GrpTRES,GrpSubmit';
const ASSOCIATION = 'Cluster,Account,Partition';

export async function askAccounting(transport: Transport, name: string): Promise<Answers> {
  const show = async (what: string[], format: string) => {
    const argv = ['sacctmgr', '--noheader', '--parsable2', 'show', ...what, `format=${format}`];
    return (await tryAsking(transport, argv)).map((line) => line.split('|'));
  };
  // Names of TRES and names of QOS each cost sacctmgr a round trip, so they are asked for side by side.
  const [limits, grants, qos, user] = await Promise.all([
    show(['assoc', `user=${name}`], `${ASSOCIATION},${SHARED},MaxSubmit,MaxJobs`),
    show(['assoc', `user=${name}`], `${ASSOCIATION},QOS,DefaultQOS`),
    show(['qos'], `${SHARED},MaxSubmitJobsPU,MaxJobsPU,Name,Flags,MaxTRESPU,MinTRES`),
    show(['user', name], 'DefaultAccount'),
  ]);
  return { limits, grants, qos, user };
}

export async function askParents(transport: Transport, clusterName = ''): Promise<Map<string, string>> {
  const argv = [
    'sacctmgr',
    '--noheader',
    '--parsable2',
    'show',
    'assoc',
    `cluster=${clusterName}`,
    'format=Account,ParentName',
  ];
  const rows = (await tryAsking(transport, argv)).map((line) => line.split('|'));
  return new Map(rows.flatMap(([account, parent]) => (account && parent ? [[account, parent]] : [])));
}

export function readAccounting({ limits, grants, qos, user }: Answers, clusterName = ''): Accounting {
  const keyOf = (row: string[]) => row.slice(0, 3).join('|');
  const granted = new Map(grants.map((row) => [keyOf(row), row.slice(3)]));
  return {
    associations: limits
      .filter(([cluster]) => cluster === clusterName.toLowerCase())
      .map((row) => readAssociation(row, granted.get(keyOf(row)) ?? [])),
    qos: new Map(qos.map(readQos)),
    defaultAccount: user[0]?.[0],
  };
}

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

function readAssociation(
  [, account = '', partition, ...limits]: string[],
  [qos = '', defaultQos]: string[],
): Association {
  return {
    ...readPolicy(`account ${account}`, limits),
    account,
    partition: partition || undefined,
    qos: qos.split(',').filter(Boolean),
    defaultQos: defaultQos || undefined,
  };
}

function readQos(fields: string[]): [string, Policy] {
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
