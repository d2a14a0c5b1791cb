// Commands that choose their GPUs by number, as one does on a machine of one's own. In a job, the scheduler chooses.
import { asWritten } from '../../common/assignments.js';
import { byId, entryOf } from '../../common/collections.js';
import { type Advice, type Problem } from '../../common/errors.js';
import { shellAssignments, valueIn, type Values } from '../../common/values.js';
import { plural } from '../../common/words.js';
import { MOST_DIAGNOSTICS } from '../../infile/review/surroundings.js';
import { commandsOf } from '../../plan/build.js';
import type { Sizes } from '../../plan/sizes.js';
import type { Plan } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Layer } from '../../settings/layers.js';
import { gpusAskedPerNode } from '../../settings/requests.js';

const CHOICE = /\b((?:CUDA|HIP|ROCR)_VISIBLE_DEVICES)=["']?(?:([\d,]+)|\$\{?(\w+))/;

/** A line that only exports the variable has been told to become `#HPC env`, which would be as wrong. */
export function warnOfChosenGpus(
  plan: Plan,
  layers: Layer[],
  sizes: Sizes,
  source: string,
  diagnostics: Diagnostics,
): void {
  const chosen = findChosenGpus(plan, layers, sizes, source);
  const isReplaced = ({ place, mend = '' }: Problem) =>
    CHOICE.test(mend) && chosen.some((each) => each.place?.line === place?.line);
  diagnostics.warnings = [...diagnostics.warnings.filter((warning) => !isReplaced(warning)), ...chosen];
}

function findChosenGpus(plan: Plan, layers: Layer[], sizes: Sizes, source: string): Problem[] {
  const warnings = new Map<string, Problem>();
  for (const stage of plan.stages) {
    const { given, origins } = byId(layers, stage.id);
    const ofJob = gpusAskedPerNode(given) ?? 0;
    if (given.scheduler === 'local' || (ofJob === 0 && !sizes.needsOf(stage.id).usesGpus)) continue;
    const ofEnv = choiceIn(shellAssignments(given.env ?? {}));
    for (const command of commandsOf(plan, stage)) {
      const { line, values } = command;
      const own = choiceIn(command.text, values);
      const problem = problemWith(own ?? ofEnv, sizes.requestOf(command).gpus ?? 0, ofJob);
      const place = own ? { source, line, text: asWritten(command) } : origins.env;
      if (problem && warnings.size < MOST_DIAGNOSTICS) {
        entryOf(warnings, `${place?.line}`, () => ({ place, ...problem }));
      }
    }
  }
  return [...warnings.values()];
}

interface Choice {
  variable: string;
  numbers: string;
}

function choiceIn(text: string, values?: Values): Choice | undefined {
  const [, variable, typed, name = ''] = CHOICE.exec(text) ?? [];
  const numbers = typed ?? String(valueIn(values, name));
  return variable && /^[\d,]+$/.test(numbers) ? { variable, numbers } : undefined;
}

/** A command that has asked for GPUs of its own shares its job with others, so even 0 may be another's. */
function problemWith(choice: Choice | undefined, ofCommand: number, ofJob: number): Advice | undefined {
  if (!choice) return undefined;
  const written = `${choice.variable}=${choice.numbers}`;
  if (ofCommand === 1) {
    return { message: `${written} replaces the GPU that the command is given`, mend: 'Remove it.' };
  }
  if (ofCommand > 1) {
    return {
      message: `${written} may not be among the GPUs that the command is given`,
      mend: 'Remove it. For programs that each need one GPU, give each a line of its own, under #HPC command_gpus=1',
    };
  }
  if (choice.numbers.split(',').every((number) => Number(number) < ofJob)) return undefined;
  return {
    message: `${written} names a GPU that the job does not have: it asks for ${plural(ofJob, 'GPU')}, numbered from 0`,
    mend: "Remove it: the job's GPUs are dealt out among its commands. For a GPU for each, write #HPC command_gpus=1 in place of the job's.",
  };
}
