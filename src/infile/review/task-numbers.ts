// Other runners number their tasks in variables of their own.
import type { Advice, Problem } from '../../common/errors.js';
import { valueIn } from '../../common/values.js';
import { commandsOf } from '../../plan/build.js';
import type { Plan } from '../../plan/types.js';
import { parseShell } from '../../shell/tree.js';
import { needsOf } from '../shell/names.js';
import { ABOUT_AN_ARRAY, eachForArrayLine, OF_AN_ARRAY, valueInPlaceOf } from './array-scripts.js';
import { MOST_DIAGNOSTICS } from './surroundings.js';

const OF_A_SLOT = /^(LAUNCHER_TSK_ID|DISBATCH_ENGINE_RANK|PARALLEL_JOBSLOT)$/;
const ANY = new RegExp(
  String.raw`\b(${OF_AN_ARRAY.source.slice(1, -1)}|${OF_A_SLOT.source.slice(1, -1)}|LAUNCHER_JID|DISBATCH_TASKID|HQ_TASK_ID)\b|${ABOUT_AN_ARRAY.source}`,
  'g',
);

/** The `advised` lines have their advice already. */
export function findForeignTaskNumbers(plan: Plan, source: string, advised: Set<number>): Problem[] {
  const warnings: Problem[] = [];
  for (const stage of plan.stages) {
    const { env, setup = [] } = stage.given;
    let before = 0;
    for (const { line, text, values } of commandsOf(plan, stage)) {
      const names = line !== before && warnings.length < MOST_DIAGNOSTICS ? text.match(ANY) : null;
      before = line;
      const script = names && !advised.has(line) ? parseShell(text) : undefined;
      if (!script) continue;
      const isGiven = (name: string) =>
        (valueIn(values, name) ?? env?.[name]) !== undefined || setup.join().includes(name);
      const name = names?.find((each) => !isGiven(each) && needsOf(script).has(`$${each}`));
      if (name) warnings.push({ place: { source, line, text }, ...adviceOn(name, text) });
    }
  }
  return warnings;
}

function adviceOn(name: string, text: string): Advice {
  if (OF_AN_ARRAY.test(name)) {
    return {
      message: `$${name} is not this command's number, and may be empty`,
      mend: eachForArrayLine(text),
    };
  }
  if (ABOUT_AN_ARRAY.test(name)) {
    return { message: `$${name} is not that of your array, and may be empty`, mend: valueInPlaceOf(name) };
  }
  return {
    message: `$${name} is empty here`,
    mend: OF_A_SLOT.test(name)
      ? 'Write $SLURMRUNNER_SLOT, which counts from 1.'
      : 'Write $SLURMRUNNER_ID, which counts the commands from 1. For numbers of your own, write #TASK each=i in {1..9}',
  };
}
