// The provisional commands are at the end of a plan, and are replaced whole whenever it grows.

import { byId, largest } from '../common/collections.js';
import { emptyPlan } from './build.js';
import type { Plan, Stage } from './types.js';

export function isProvisional({ commands }: Plan, stage: Stage): boolean {
  return byId(commands, stage.commands.first).standing === 'provisional';
}

/** The part of the plan that workers can see, and the rest. */
export function splitProvisional(plan: Plan): [firm: Plan, provisional: Plan] {
  const first = plan.stages.find((stage) => isProvisional(plan, stage));
  if (!first) return [plan, emptyPlan()];
  let groups = 0;
  for (const { needs, standing } of plan.commands) {
    if (standing !== 'provisional') {
      groups = Math.max(
        groups,
        largest(needs?.groups ?? [], (group) => group),
      );
    }
  }
  const cut = (take: <T>(items: T[], count: number) => T[]): Plan => ({
    stages: take(plan.stages, first.id - 1),
    order: take(plan.order, first.id - 1),
    batches: take(plan.batches, first.batches.first - 1),
    commands: take(plan.commands, first.commands.first - 1),
    groups: take(plan.groups, groups),
  });
  return [cut((items, count) => items.slice(0, count)), cut((items, count) => items.slice(count))];
}

export function joinPlans(first: Plan, rest: Plan): Plan {
  return {
    stages: first.stages.concat(rest.stages),
    order: first.order.concat(rest.order),
    batches: first.batches.concat(rest.batches),
    commands: first.commands.concat(rest.commands),
    groups: first.groups.concat(rest.groups),
  };
}
