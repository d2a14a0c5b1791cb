// Adds a part to a plan that workers are reading. They have been told what each command waits for, so a command never
// changes: if its prerequisites do, it is withdrawn, and a copy of it is added in the new part.
//
// `base` is the plan so far. `shape` is the plan that the infile would give if it were new, and has other ids.

import { CHECKSUM, scrambled } from '../common/checksums.js';
import { byId, entryOf, groupBy, idsOf, toRanges, unique } from '../common/collections.js';
import { addStage, commandsOf } from './build.js';
import type { Planned } from './outline.js';
import { prerequisitesOf, type StageOrder, stageOrders, walkInOrder } from './prerequisites.js';
import type { Command, Needs, Plan, Stage } from './types.js';

export interface Grown {
  /** The old commands, then the new part, then the provisional ones. */
  plan: Plan;
  /** For each command of the new shape, its id in `plan`. */
  ids: number[];
}

/**
 * - `kept`: the command stays where it is in `base`
 * - `new`: it goes into the new part
 * - `provisional`: it is or waits for a placeholder, or waits for a withdrawn command to end, and so gets no job yet
 */
type Placement = 'kept' | 'new' | 'provisional';

/** `base` has no provisional commands. A draft with an `id` is kept if its prerequisites are the same. */
export function growPlan(base: Plan, shape: Planned, mustWait: (command: Command) => boolean): Grown {
  const placements = placementsOf(base, shape, mustWait);
  const ids = shape.drafts.map(({ id = 0 }, index) => (placements[index] === 'kept' ? id : 0));
  const plan = withOthersWithdrawn(base, shape.plan, ids);
  for (const placement of ['new', 'provisional'] as const) {
    const added = new Map<number, Stage>();
    for (const stage of shape.plan.stages) {
      const commands = commandsOf(shape.plan, stage).filter(({ id }) => byId(placements, id) === placement);
      if (commands.length === 0) continue;
      commands.forEach(({ id }, index) => (ids[id - 1] = plan.commands.length + index + 1));
      const drafts = commands.map((command) => ({
        ...command,
        list: undefined,
        startsBatch: byId(shape.drafts, command.id).startsBatch,
      }));
      const part = addStage(
        plan,
        { layer: { given: stage.given, origins: stage.origins }, commands: drafts },
        [],
      );
      part.written = writtenNumbersOf(stage);
      added.set(stage.id, part);
    }
    const linker = new PrerequisiteLinker(shape.plan, plan, ids);
    for (const stage of shape.plan.order) {
      const part = added.get(stage);
      if (!part) continue;
      linker.linkPart(stage, part);
      plan.order.push(part.id);
    }
  }
  markProvisional(plan, shape, ids, placements);
  return { plan, ids };
}

function writtenNumbersOf({ id, after, written }: Stage): Stage['written'] {
  return written ?? { id, after };
}

/** Two commands have the same prerequisites if the checksums of those prerequisites' ids in `base` are equal. */
function placementsOf(
  base: Plan,
  { plan, drafts }: Planned,
  mustWait: (command: Command) => boolean,
): Placement[] {
  const before = new Array<number>(base.commands.length);
  walkInOrder(base, stageOrders(base), CHECKSUM, ({ id }, ofPrerequisites) => {
    before[id - 1] = ofPrerequisites;
    return scrambled(id);
  });
  const placements = new Array<Placement>(plan.commands.length);
  // A prerequisite that is not kept adds NaN, so no dependant of it is kept either.
  const both = (a: OfPrerequisites, b: OfPrerequisites) => ({
    checksum: CHECKSUM.both(a.checksum, b.checksum),
    waits: a.waits || b.waits,
  });
  walkInOrder<OfPrerequisites>(
    plan,
    stageOrders(plan),
    { none: { checksum: 0, waits: false }, both },
    (command, above) => {
      const { id = 0, list } = byId(drafts, command.id);
      const isKept = before[id - 1] === above.checksum;
      const waits = !isKept && (above.waits || list !== undefined || mustWait(command));
      placements[command.id - 1] = isKept ? 'kept' : waits ? 'provisional' : 'new';
      return { checksum: isKept ? scrambled(id) : NaN, waits };
    },
  );
  return placements;
}

interface OfPrerequisites {
  checksum: number;
  waits: boolean;
}

/** A copy of `base` in which all but the kept commands are withdrawn, and those have their new lines. */
function withOthersWithdrawn(base: Plan, shape: Plan, ids: number[]): Plan {
  const kept = new Map(
    shape.commands.flatMap((command) => (byId(ids, command.id) ? [[byId(ids, command.id), command]] : [])),
  );
  const stages = base.stages.map((stage): Stage => ({ ...stage, written: writtenNumbersOf(stage) }));
  const commands = base.commands.map((command): Command => {
    const now = kept.get(command.id);
    if (!now) return { ...command, standing: 'withdrawn' };
    byId(stages, command.stage).written = writtenNumbersOf(byId(shape.stages, now.stage));
    return now.line === command.line ? command : { ...command, line: now.line };
  });
  return { stages, commands, order: [...base.order], batches: [...base.batches], groups: [...base.groups] };
}

function markProvisional(plan: Plan, { drafts }: Planned, ids: number[], placements: Placement[]): void {
  const idOf = new Map(
    placements.includes('provisional') ? drafts.map((draft, index) => [draft, byId(ids, index + 1)]) : [],
  );
  drafts.forEach(({ list }, index) => {
    if (placements[index] !== 'provisional') return;
    const command = byId(plan.commands, byId(ids, index + 1));
    command.standing = 'provisional';
    const producers = list?.producers.flatMap((producer) => idOf.get(producer) ?? []).sort((a, b) => a - b);
    if (list) command.list = { name: list.name, failure: list.failure, producers: toRanges(producers ?? []) };
  });
}

/** Says in the ids of the grown plan what the commands of the new shape wait for. */
class PrerequisiteLinker {
  private readonly orders: StageOrder[];
  private readonly ofStages = new Map<number, Needs>();
  private readonly ofGroups = new Map<number, number>();

  constructor(
    private readonly shape: Plan,
    private readonly plan: Plan,
    private readonly ids: number[],
  ) {
    this.orders = stageOrders(shape);
  }

  linkPart(stage: number, part: Stage): void {
    const { shape, plan, ids } = this;
    const order = byId(this.orders, stage);
    const alike = new Map<Needs | undefined, Needs>();
    const links = commandsOf(shape, byId(shape.stages, stage)).flatMap((command) => {
      const id = byId(ids, command.id);
      if (plan.commands[id - 1]?.stage !== part.id) return [];
      const { stages, groups, earlier } = prerequisitesOf(command, order);
      const needs = entryOf(alike, command.needs, () => this.translate(stages, groups));
      // Under `serial`, the command before it may be in another part.
      const previous = earlier
        .map((other) => byId(ids, other))
        .filter((other) => other !== id - 1 || id === part.commands.first);
      return {
        id,
        needs:
          previous.length > 0 ? { ...needs, groups: [...needs.groups, plan.groups.push(previous)] } : needs,
      };
    });
    const all = unique(links.map(({ needs }) => needs));
    const members = unique(all.flatMap(({ groups }) => groups)).flatMap((group) => byId(plan.groups, group));
    const after = [
      ...all.flatMap(({ stages }) => stages),
      ...members.map((id) => byId(plan.commands, id).stage),
    ];
    part.after = unique(after)
      .filter((id) => id !== part.id)
      .sort((a, b) => a - b);
    for (const { id, needs } of links) {
      if (needs.groups.length > 0 || needs.stages.length < part.after.length) {
        byId(plan.commands, id).needs = needs;
      }
    }
  }

  private translate(stages: number[], groups: number[]): Needs {
    const { shape, plan } = this;
    const parts = stages.map((stage) => entryOf(this.ofStages, stage, () => this.partsOf(stage)));
    const own = groups.map((group) =>
      entryOf(this.ofGroups, group, () =>
        plan.groups.push(byId(shape.groups, group).map((id) => byId(this.ids, id))),
      ),
    );
    return {
      stages: parts.flatMap((each) => each.stages),
      groups: [...parts.flatMap((each) => each.groups), ...own],
    };
  }

  /** A part that has withdrawn commands cannot be waited for as a whole. */
  private partsOf(stage: number): Needs {
    const { shape, plan } = this;
    const members = idsOf(byId(shape.stages, stage).commands).map((id) => byId(this.ids, id));
    const byPart = [...groupBy(members, (id) => byId(plan.commands, id).stage)];
    const isWhole = ([part, own]: [number, number[]]) =>
      own.length === byId(plan.stages, part).commands.count;
    const others = byPart.filter((each) => !isWhole(each)).flatMap(([, own]) => own);
    return {
      stages: byPart.filter(isWhole).map(([part]) => part),
      groups: others.length > 0 ? [plan.groups.push(others)] : [],
    };
  }
}
