// Other runners number their tasks in variables of their own.
import type { Problem } from '../../common/errors.js';
import { valueIn } from '../../common/values.js';
import { commandsOf } from '../../plan/build.js';
import type { Plan } from '../../plan/types.js';
import { parseShell } from '../../shell/tree.js';
import { needsOf } from '../shell/names.js';
import { eachForArrayLine, OF_AN_ARRAY } from './array-scripts.js';
import { MOST_DIAGNOSTICS } from './surroundings.js';

const OF_A_SLOT = /^(LAUNCHER_TSK_ID|DISBATCH_ENGINE_RANK|PARALLEL_JOBSLOT)$/;
const ANY = new RegExp(
  String.raw`\b(${OF_AN_ARRAY.source.slice(1, -1)}|${OF_A_SLOT.source.slice(1, -1)}|LAUNCHER_JID|DISBATCH_TASKID|HQ_TASK_ID)\b`,
);

/** The `advised` lines have their advice already. */
export function findForeignTaskNumbers(plan: Plan, source: string, advised: Set<number>): Problem[] {
  const warnings: Problem[] = [];
  for (const stage of plan.stages) {
    const { env, setup = [] } = stage.given;
    let before = 0;
    for (const { line, text, values } of commandsOf(plan, stage)) {
      const [name] = line !== before && warnings.length < MOST_DIAGNOSTICS ? (ANY.exec(text) ?? []) : [];
      before = line;
      if (!name || (valueIn(values, name) ?? env?.[name]) !== undefined || setup.join().includes(name)) {
        continue;
      }
      const script = parseShell(text);
      if (!script || advised.has(line) || !needsOf(script).has(`$${name}`)) continue;
      warnings.push({
        place: { source, line, text },
        message: OF_AN_ARRAY.test(name)
          ? `$${name} is not this command's number, and may be empty`
          : `$${name} is empty here`,
        mend: OF_A_SLOT.test(name)
          ? 'Write $SLURMRUNNER_SLOT, which counts from 1.'
          : OF_AN_ARRAY.test(name)
            ? eachForArrayLine(text)
            : 'Write $SLURMRUNNER_ID, which counts the commands from 1. For numbers of your own, write #TASK each=i in {1..9}',
      });
    }
  }
  return warnings;
}
