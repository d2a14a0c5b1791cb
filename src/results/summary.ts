import { byId, groupBy, idsOf } from '../common/collections.js';
import { describeReason, type Reasons } from '../common/reasons.js';
import { shellAssignments, type Values } from '../common/values.js';
import { describeCpuTime, plural } from '../common/words.js';
import type { Command, Plan } from '../plan/types.js';

const [MOST_LINES, MOST_OF_A_KIND] = [30, 5];

/** A line for each jobname and reason, and one for all that only follows. */
export function summarize(plan: Plan, reasons: Reasons, mayRun: Set<number>, cpuSeconds: number): string[] {
  const all = [...reasons]
    .sort(([a], [b]) => a - b)
    .map(([id, reason]) => ({ ...byId(plan.commands, id), reason }));
  const own = all.filter(({ reason }) => reason.cause !== 'prerequisite');
  const lineOf = (alike: typeof own, more = '') => {
    const { stage, values, line, reason } = byId(alike, 1);
    const may = alike.every(({ id }) => mayRun.has(id)) ? ' (may run)' : '';
    const { name, commands } = byId(plan.stages, stage);
    const which = Object.values(values ?? {}).some((value) => !Array.isArray(value))
      ? ` ${identifyingValues(plan, byId(alike, 1))}`
      : commands.count > 1
        ? `, line ${line}`
        : '';
    return `${name}${alike.length > 1 ? `, ${alike.length} commands` : which}: ${describeReason(reason)}${may}${more}`;
  };
  const kinds = groupBy(own, ({ stage, reason }) => `${reason.cause} ${byId(plan.stages, stage).name}`);
  const lines = [...kinds.values()].flatMap((alike) => {
    const bySubject = [...groupBy(alike, ({ reason }) => reason.subject).values()];
    return bySubject.length > MOST_OF_A_KIND
      ? lineOf(alike, `, and ${bySubject.length - 1} more like it`)
      : bySubject.map((some) => lineOf(some));
  });
  const following = all.filter(({ reason }) => reason.cause === 'prerequisite');
  const closing = [
    lines.length > MOST_LINES && `and ${lines.length - MOST_LINES} more reasons, which --json lists,`,
    following.length > 0 &&
      describeDependants(following.length, following.filter(({ id }) => mayRun.has(id)).length),
    cpuSeconds >= 1 && `Last time they took ${describeCpuTime(cpuSeconds)}.`,
  ];
  return [...lines.slice(0, MOST_LINES), closing.filter(Boolean).join(' ')].filter(Boolean);
}

function describeDependants(count: number, mayRun: number): string {
  const all = `and ${plural(count, 'command')} that ${count === 1 ? 'depends' : 'depend'} on these`;
  if (mayRun === 0) return `${all}.`;
  return `${all}${mayRun < count ? `, of which ${mayRun}` : ''} may run, if an output changes.`;
}

/** As few of its first values as tell it from the other commands of its line. */
function identifyingValues({ commands, stages }: Plan, { stage, line, values = {} }: Command): string {
  let alike = idsOf(byId(stages, stage).commands).map((id) => byId(commands, id));
  const shown: Values = {};
  for (const [name, value] of Object.entries(values).filter(([, each]) => !Array.isArray(each))) {
    const fewer = alike.filter(
      (other) => other.line === line && String(other.values?.[name]) === String(value),
    );
    if (fewer.length < alike.length || Object.keys(shown).length === 0) shown[name] = value;
    alike = fewer;
  }
  return shellAssignments(shown);
}
