// What can only be seen once the whole plan is known: habits of shell scripts that an infile does not share.
import { orderingOf } from '../../plan/ordering.js';
import type { Plan } from '../../plan/types.js';
import type { Findings } from '../../settings/conflicts.js';
import { findFileRaces } from './file-races.js';
import { findLostEffects } from './lost-effects.js';

export function reviewPlan(plan: Plan, source: string, isInfile: boolean, findings: Findings): void {
  const waitsFor = orderingOf(plan);
  findings.warnings.push(...findFileRaces(plan, source, waitsFor));
  if (!isInfile) return;
  const { errors, warnings } = findLostEffects(plan, source, waitsFor);
  findings.errors.push(...errors);
  findings.warnings.push(...warnings);
}
