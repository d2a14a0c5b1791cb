// Which stages go by their commands' needs, and how large their jobs are. A run in which no command states a need has
// none of this, and its jobs are as their settings say.
import { byId, entryOf, largest, unique } from '../common/collections.js';
import { namesLauncher, wordsOfCommand } from '../common/launchers.js';
import { REQUEST_KEYS, type RequestKey } from '../settings/command-options.js';
import { mostCommandsOnNode } from '../settings/here.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import { jobSettingsOf, usesPool } from '../settings/pools.js';
import { isLaidOutForOneCommand, hasMoreTasksThanNodes, nodesFor, type NodeSize } from '../settings/ranks.js';
import { isAttended } from '../settings/schedulers.js';
import { type Request, requestOf, type RetryLevel, type Sizing } from '../settings/requests.js';
import { atRetryLevel, mayResubmit } from '../settings/retry-level.js';
import type { Given, Settings } from '../settings/table.js';
import { nodesInAllocation, sizeInAllocation, withoutOwnMemory } from './allocation.js';
import { commandsOf } from './build.js';
import { type JobSize, jobSize, roomAsSet, statesNeeds } from './job-size.js';
import type { Command, Plan } from './types.js';
import { nodeOfStage, wideJobSize } from './wide-jobs.js';

/** What the shape of a job depends on, besides the plan. */
export interface SizingFacts {
  /** By `nodesKeyOf`: the sizes of a partition's nodes, the most common first, or under `--here` every node of the allocation. */
  nodes: Partial<Record<string, NodeSize[]>>;
  /** The words of commands that name a file which calls `srun` or `mpirun`. */
  launcherScripts: string[];
}

export const NO_FACTS: SizingFacts = { nodes: {}, launcherScripts: [] };

export function nodesKeyOf({ scheduler, partition = '' }: Settings): string {
  return scheduler === 'here' ? scheduler : `${scheduler} ${partition}`;
}

interface StageNeeds {
  isStated: boolean;
  learns: boolean;
  countsGpus: boolean;
  usesGpus: boolean;
  hasRanks: boolean;
}

export class Sizes {
  /** Whether any command of the run states a need. Under `--here` they are all packed as if they did. */
  readonly areStated: boolean;
  readonly overrides: Sizing['overrides'];
  /** Under `--here`: what each node has for commands. */
  readonly allocation: NodeSize[];
  private readonly needs: StageNeeds[];
  private readonly settings = new Map<number, Settings>();
  private readonly workerOnEachNode = new Map<number, boolean>();

  /** `layerOf` has the `overrides` of `resume` on top already. */
  constructor(
    private readonly plan: Plan,
    private readonly layerOf: (stage: number) => Layer,
    overrides: Given = {},
    private readonly facts = NO_FACTS,
  ) {
    this.overrides = Object.fromEntries(REQUEST_KEYS.map((key) => [key, overrides[key]]));
    this.allocation = withoutOwnMemory(facts.nodes.here ?? []);
    this.needs = plan.stages.map(() => ({
      isStated: false,
      learns: false,
      countsGpus: false,
      usesGpus: false,
      hasRanks: false,
    }));
    const note = (stage: number, given?: Pick<Given, RequestKey>) => {
      if (!given || !statesNeeds(given)) return;
      const needs = byId(this.needs, stage);
      needs.isStated = true;
      needs.hasRanks ||= given.command_ntasks !== undefined;
      needs.learns ||= given.command_mem === 'auto';
      needs.countsGpus ||= given.command_gpus !== undefined;
      needs.usesGpus ||= /[1-9]\d*$/.test(given.command_gpus ?? '');
    };
    for (const { id } of plan.stages) note(id, layerOf(id).given);
    for (const { stage, options } of plan.commands) note(stage, options);
    this.areStated = this.needs.some(({ isStated }, index) => isStated || this.isHere(index + 1));
  }

  needsOf(stage: number): StageNeeds {
    return byId(this.needs, stage);
  }

  /** A stage that states nothing is packed too, where it shares its worker with those that do. */
  isPacked(stage: number): boolean {
    if (!this.areStated) return false;
    const settings = this.settingsOf(stage);
    const isShared = usesPool(settings) || settings.scheduler === 'local';
    return !packingRival(settings) && (this.needsOf(stage).isStated || isShared);
  }

  requestOf(command: Command, retryLevel?: RetryLevel): Request {
    return requestOf(command, this.settingsOf(command.stage), { overrides: this.overrides, retryLevel });
  }

  /** Undefined for a stage that is not packed, and in a local run, where the machine has the size. */
  ofBatch(ids: number[], retryLevel: RetryLevel): JobSize | undefined {
    const commands = ids.map((id) => byId(this.plan.commands, id));
    const { stage } = byId(commands, 1);
    if (!this.isPacked(stage) || this.settingsOf(stage).scheduler === 'local') return undefined;
    const isWide = commands.some((command) => this.runsInWideJob(command, retryLevel));
    return this.sizeOf(commands, { stage, retryLevel, isWide }, 'batch');
  }

  /** The wide commands of the stages have a pool of their own. */
  ofPool(stages: number[], retryLevel: RetryLevel, isWide = false): JobSize | undefined {
    const stage = byId(stages, 1);
    if (!this.isPacked(stage)) return undefined;
    if (this.isHere(stage)) return sizeInAllocation(this.allocation, this.layerOf(stage).given, isWide);
    const commands = stages.flatMap((id) => commandsOf(this.plan, byId(this.plan.stages, id)));
    const own = commands.filter((command) => this.isWide(command, retryLevel) === isWide);
    return this.sizeOf(own, { stage, retryLevel, isWide }, 'pool');
  }

  /** Whether the command's ranks need more than one node. */
  isWide(command: Command, retryLevel?: RetryLevel): boolean {
    return this.hasRanks(command) && this.nodesFor(command, retryLevel) > 1;
  }

  /** Besides the wide commands, a wide job runs any that has ranks in a batch that asks for several nodes. */
  runsInWideJob(command: Command, retryLevel?: RetryLevel): boolean {
    const settings = this.settingsOf(command.stage);
    const hasNodes = settings.scheduler === 'slurm' && !usesPool(settings) && (settings.nodes_count ?? 1) > 1;
    return hasNodes ? this.hasRanks(command) : this.isWide(command, retryLevel);
  }

  /** Infinite if the allocation of `--here` cannot hold it. */
  nodesFor(command: Command, retryLevel?: RetryLevel): number {
    const request = this.requestOf(command, retryLevel);
    return this.isHere(command.stage)
      ? nodesInAllocation(this.allocation, request)
      : nodesFor(request, this.nodeOf(command.stage));
  }

  /** Said of a stage's pool. If not, the further nodes of its jobs are for its commands' `srun` or `mpirun`. */
  hasWorkerOnEachNode(stage: number): boolean {
    return entryOf(this.workerOnEachNode, stage, () => {
      const settings = this.settingsOf(stage);
      const { scheduler, launcher, nodes_count: nodes = 1 } = settings;
      const mayHave =
        nodes > 1 && scheduler === 'slurm' && launcher !== 'srun' && !hasMoreTasksThanNodes(settings);
      return (
        mayHave &&
        !commandsOf(this.plan, byId(this.plan.stages, stage)).some((each) => this.takesWholeJob(each))
      );
    });
  }

  /** Whether the command calls `srun` or `mpirun` with no ranks of its own, and so starts all the tasks of its job. */
  takesWholeJob(command: Command): boolean {
    return this.callsLauncher(command) && !this.hasRanks(command);
  }

  /** As far as its text and the files that it names can tell. */
  callsLauncher({ text }: Command): boolean {
    const { launcherScripts: scripts } = this.facts;
    return (
      namesLauncher(text) ||
      (scripts.length > 0 && wordsOfCommand(text).some((word) => scripts.includes(word)))
    );
  }

  /** `cpus_per_task`, `mem` and `gpus` say how much of it to use. Too many CPUs only slow things down. */
  ofMachine(stage: number, machine: NodeSize): JobSize | undefined {
    if (!this.isPacked(stage)) return undefined;
    const all = this.plan.stages.map(({ id }) => roomAsSet(this.layerOf(id).given));
    const set = (key: keyof NodeSize) =>
      all.every((room) => room[key]) ? largest(all, (room) => room[key] ?? 0) : 0;
    const { procs, serial } = this.layerOf(stage).given;
    const cpus = set('cpus') || machine.cpus;
    const slots = serial ? 1 : (procs ?? cpus);
    const megabytes = Math.min(set('megabytes') || Infinity, machine.megabytes);
    return {
      room: { cpus, megabytes, gpus: machine.gpus || set('gpus'), slots, usualCpus: 1 },
      given: { cpus_per_task: cpus, procs: slots },
    };
  }

  /** Packed stages share a pool when this is the same. */
  poolKeyOf(stage: number): string {
    const given = this.givenFor(stage);
    if (this.isHere(stage)) {
      return JSON.stringify([mostCommandsOnNode(given), given.checkpoint, given.node_path]);
    }
    const types =
      this.needsOf(stage).usesGpus &&
      unique(
        commandsOf(this.plan, byId(this.plan.stages, stage)).map((each) => this.requestOf(each).gpuType),
      );
    return JSON.stringify([
      jobSettingsOf({ ...this.settingsOf(stage), cpus_per_task: undefined, procs: undefined, ...given }),
      types,
      this.hasWorkerOnEachNode(stage),
    ]);
  }

  /** Whether a command of the stage may be given another job with nobody watching. */
  mayResubmit(stage: number): boolean {
    const settings = this.settingsOf(stage);
    return mayResubmit(settings) || (this.needsOf(stage).learns && !isAttended(settings));
  }

  private settingsOf(stage: number): Settings {
    return entryOf(this.settings, stage, () => resolveSettings(this.layerOf(stage).given));
  }

  private hasRanks(command: Command): boolean {
    return this.needsOf(command.stage).hasRanks && this.requestOf(command).ranks !== undefined;
  }

  private isHere(stage: number): boolean {
    return this.settingsOf(stage).scheduler === 'here';
  }

  private nodeOf(stage: number): NodeSize {
    const sizes = withoutOwnMemory(this.facts.nodes[nodesKeyOf(this.settingsOf(stage))] ?? []);
    const usual = sizes.find(({ gpus }) => gpus > 0 || !this.needsOf(stage).usesGpus);
    return nodeOfStage(this.settingsOf(stage).scheduler === 'slurm' ? this.givenFor(stage) : {}, usual);
  }

  /** GPUs that were set for the commands that state some are not for a stage that merely follows the same line. */
  private givenFor(stage: number): Given {
    const { given, origins } = this.layerOf(stage);
    const isForOthers = (key: 'gpus' | 'gres') =>
      given[key]?.match(key === 'gres' ? /^gpu[^,]*$/ : /./) &&
      !this.needsOf(stage).usesGpus &&
      (this.needsOf(stage).countsGpus ||
        this.plan.stages.some(
          ({ id }) =>
            this.needsOf(id).usesGpus &&
            JSON.stringify(this.layerOf(id).origins[key]) === JSON.stringify(origins[key]),
        ));
    return {
      ...given,
      ...(isForOthers('gpus') && { gpus: undefined }),
      ...(isForOthers('gres') && { gres: undefined }),
    };
  }

  private sizeOf(
    commands: Command[],
    { stage, retryLevel, isWide }: { stage: number; retryLevel: RetryLevel; isWide: boolean },
    kind: 'batch' | 'pool',
  ): JobSize {
    const { mem, mem_per_cpu, walltime } = atRetryLevel(this.settingsOf(stage), retryLevel);
    const oneAtATime = isLaidOutForOneCommand(this.settingsOf(stage)) && { procs: 1 };
    const given = { ...oneAtATime, ...this.givenFor(stage), mem, mem_per_cpu, walltime };
    const requests = commands.map((command) => this.requestOf(command, retryLevel));
    const size = isWide
      ? wideJobSize(requests, given, this.nodeOf(stage), kind)
      : jobSize(requests, kind === 'pool' ? { ...given, serial: false } : given, kind);
    return { ...size, given: { gpus: given.gpus, gres: given.gres, ...size.given } };
  }
}

/** The setting, if any, by which another program shares out the job. */
export function packingRival({
  custom_command,
  use_gnuparallel,
  launcher,
  scheduler,
}: Settings): string | undefined {
  if (launcher === 'srun' && scheduler === 'slurm') return 'launcher=srun';
  return custom_command ? 'custom_command' : use_gnuparallel ? 'use_gnuparallel' : undefined;
}

/** Undefined values do not survive JSON, so what a size leaves out is dropped here. */
export function withSize(settings: Settings, size?: JobSize): Settings {
  if (!size || settings.scheduler === 'local') return { ...settings, ...size?.given };
  const mem_per_cpu = size.given.mem ? undefined : settings.mem_per_cpu;
  return { ...settings, gpus: undefined, gres: undefined, mem_per_cpu, ...size.given };
}
