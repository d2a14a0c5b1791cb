// Tells `srun` and `mpirun` what a command may start. Left to themselves, both would take the whole job.
//
//   The command has            srun starts                              mpirun starts
//   ranks, on this node        them, within its share                   them, as its own children
//   ranks, on several nodes    them, on its nodes                       them, through a daemon on each of its nodes
//   none, in a one-task job    one task, within its share if it has one as many as the job has tasks
//   none, in any other job     what the job asked for                   the same
import { dirname, join } from 'node:path';
import { sum } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { JobSpec, StageSpec } from '../../record/formats/job-spec.js';
import { expandHosts } from '../../settings/hostlist.js';
import { runsInSlurm } from '../../settings/schedulers.js';
import type { Allotment } from '../process/free-room.js';
import { slotResources, usesSrun } from '../process/slot-resources.js';

/** An undefined value unsets its variable. */
type Variables = NodeJS.ProcessEnv;

/** Each `mpirun` pins its ranks from the first core on. These are for Open MPI 4, Open MPI 5 and Intel MPI. */
const UNPINNED = {
  OMPI_MCA_hwloc_base_binding_policy: 'none',
  PRTE_MCA_hwloc_default_binding_policy: 'none',
  I_MPI_PIN: 'off',
};

/** With these, each MPI passes options to the `srun` that starts its daemons on other nodes. */
const DAEMON_OPTIONS = [
  'OMPI_MCA_plm_slurm_args',
  'PRTE_MCA_plm_slurm_args',
  'HYDRA_LAUNCHER_EXTRA_ARGS',
  'I_MPI_HYDRA_BOOTSTRAP_EXEC_EXTRA_ARGS',
];

let jobNodes: string[] | undefined;

function nodesOfJob(): string[] {
  return (jobNodes ??= tolerantly(() => expandHosts(process.env.SLURM_JOB_NODELIST ?? '')) ?? []);
}

/** For all the commands of a stage. `variables` are the job's, with the user's own on top. */
export function stageLauncherVariables({ settings, sizing, pool }: JobSpec, variables: Variables): Variables {
  if (usesSrun(settings)) return {};
  const hasNeighbours =
    settings.scheduler === 'local' || (slotResources(settings).slots > 1 && !sizing?.room.wideNodes);
  const { SLURM_JOB_NUM_NODES, SLURM_NTASKS, SLURM_NTASKS_PER_NODE, SLURMD_NODENAME = '' } = variables;
  // Given no count, srun starts as many tasks as fit, and beside a step of workers Slurm 26.05 never starts any.
  // SLURM_NTASKS would do too, but PyTorch Lightning and others take that to mean that srun has started them.
  const needsCount = SLURM_JOB_NUM_NODES === '1' || pool?.workersPerTask !== undefined;
  const oneOnEachNode = { SLURM_NTASKS_PER_NODE: '1' };
  return {
    ...(hasNeighbours && unpinned(variables)),
    ...(needsCount && !SLURM_NTASKS && !SLURM_NTASKS_PER_NODE && oneOnEachNode),
    ...(settings.scheduler === 'here' && {
      ...asJobOf([{ node: SLURMD_NODENAME, ranks: 1 }]),
      ...{ SLURM_NTASKS: undefined, SLURM_NPROCS: undefined, ...oneOnEachNode },
    }),
  };
}

/** How many of a command's ranks run on one node. */
interface Placement {
  node: string;
  ranks: number;
}

export interface Launch {
  variables: Variables;
  /** The command's job steps may run on other nodes, where nothing measures them. */
  mayLeaveNode: boolean;
}

/** For one command. `node` is the worker's. */
export function launchOf(
  text: string,
  allotment: Allotment | undefined,
  { spec, node, variables }: { spec: StageSpec; node: string; variables: Variables },
): Launch {
  const ranks = allotment?.share.ranks;
  const isOneTask = variables.SLURM_JOB_NUM_NODES === '1' && (variables.SLURM_NTASKS ?? '1') === '1';
  if (!allotment || (!ranks && !isOneTask)) {
    // With no shares to go by, a step takes the whole job. It then shares that with its neighbours, as any program does.
    const overlaps =
      isOneTask && !usesSrun(spec.settings) && slotResources(spec.settings).slots > 1 && isPlainSrun(text);
    return { variables: overlaps ? { SLURM_OVERLAP: '1' } : {}, mayLeaveNode: nodesOfJob().length > 1 };
  }

  const placements = placementsOf(allotment, node);
  const isElsewhere = placements.some((each) => each.node !== node);
  const needsSteering =
    nodesOfJob().length > 1 && placements.every((each) => nodesOfJob().includes(each.node));
  const cpusPerRank = allotment.share.cpus / (ranks ?? 1);
  return {
    variables: {
      ...withinShare(allotment, spec),
      ...(ranks && {
        ...asJobOf(placements),
        ...(cpusPerRank > 1 && unpinned(variables)),
        ...(isElsewhere ? withDaemonsOf(placements, cpusPerRank, variables) : forkingMpirun(ranks)),
        SLURMRUNNER_NTASKS: String(ranks),
      }),
      ...(needsSteering && steeredTo(placements, variables)),
    },
    mayLeaveNode: isElsewhere || (nodesOfJob().length > 1 && !needsSteering),
  };
}

/** A command that starts several steps at once may count on Slurm to make them take turns. */
function isPlainSrun(text: string): boolean {
  return (
    /\bsrun\b/.test(text) && !/--exclusive|--exact|\b(?:xargs|parallel)\b|(?<![&>|])&(?![&>])/.test(text)
  );
}

function placementsOf({ placements, share }: Allotment, ownNode: string): Placement[] {
  if (!placements) return [{ node: ownNode, ranks: share.ranks ?? 1 }];
  return placements.flatMap(({ place, ranks }) =>
    ranks > 0 ? { node: nodesOfJob()[place] ?? ownNode, ranks } : [],
  );
}

function unpinned(variables: Variables): Variables {
  return Object.fromEntries(Object.entries(UNPINNED).filter(([name]) => variables[name] === undefined));
}

/** What Slurm would have set in a job of just these ranks. MPICH and Intel MPI read it outside Slurm too. */
function asJobOf(placements: Placement[]): Variables {
  const [names, count] = [placements.map(({ node }) => node).join(), String(placements.length)];
  const ranks = String(sum(placements, ({ ranks }) => ranks));
  return {
    ...{ SLURM_NTASKS: ranks, SLURM_NPROCS: ranks, SLURM_NTASKS_PER_NODE: undefined },
    ...{ SLURM_NNODES: count, SLURM_JOB_NUM_NODES: count, SLURM_NODELIST: names, SLURM_JOB_NODELIST: names },
    SLURM_TASKS_PER_NODE: placements.map(({ ranks }) => ranks).join(),
  };
}

/** A step that is told nothing takes all the job's memory and GPUs, and the next one must wait for it. */
function withinShare({ share, placements }: Allotment, { settings, sizing }: StageSpec): Variables {
  if (!runsInSlurm(settings) || !sizing || sizing.room.slots === 1) return {};
  const noJobGpus = { SLURM_GPUS: undefined, SLURM_GPUS_PER_NODE: undefined, SLURM_GPUS_PER_TASK: undefined };
  if (placements) return noJobGpus;
  return {
    ...(share.megabytes > 0 && { SLURM_MEM_PER_NODE: String(share.megabytes), SLURM_MEM_PER_CPU: undefined }),
    ...(sizing.countsGpus && { ...noJobGpus, SLURM_GRES: share.gpus > 0 ? `gpu:${share.gpus}` : 'none' }),
  };
}

/** Has `mpirun` start the ranks as its own children, where they are measured and observed like any program. */
export function forkingMpirun(ranks: number): Variables {
  return {
    ...{ OMPI_MCA_ras: '^slurm', OMPI_MCA_orte_set_default_slots: String(ranks) },
    ...{ PRTE_MCA_ras: '^slurm', PRTE_MCA_prte_set_default_slots: String(ranks) },
    ...{ HYDRA_BOOTSTRAP: 'fork', I_MPI_HYDRA_BOOTSTRAP: 'fork' },
    ...{ HYDRA_LAUNCHER_EXTRA_ARGS: undefined, I_MPI_HYDRA_BOOTSTRAP_EXEC_EXTRA_ARGS: undefined },
  };
}

/** A daemon is one task, and its ranks would all be held to one rank's CPUs. Since 23.11 Slurm sees to that itself. */
function withDaemonsOf(placements: Placement[], cpusPerRank: number, variables: Variables): Variables {
  const option = `--cpus-per-task=${cpusPerRank * Math.min(...placements.map(({ ranks }) => ranks))}`;
  const unaided = DAEMON_OPTIONS.filter((name) => !variables[name]?.includes('--external-launcher'));
  return Object.fromEntries(unaided.map((name) => [name, `${variables[name] ?? ''} ${option}`.trim()]));
}

/** Puts `templates/srun.sh` before the real `srun`. */
function steeredTo(placements: Placement[], { PATH }: Variables): Variables {
  const folder = join(dirname(process.argv[1] ?? ''), 'bin');
  if (!PATH || folder.includes(':')) return {};
  return { PATH: `${folder}:${PATH}`, SLURMRUNNER_NODES: placements.map(({ node }) => node).join() };
}
