// Which lines of an infile set variables. Any other line that assigns stays a command, whose effect is lost.
import type { Assignment, SyntaxNode } from 'unbash';
import { unique } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { itemsOf, type Value } from '../../common/values.js';
import { normalName, SPELLINGS } from '../../settings/layers.js';
import type { Given } from '../../settings/table.js';
import { assignmentsIn } from '../../shell/assignments.js';
import { someNode, variableOf, variablesIn } from '../../shell/tree.js';
import { readAssignments } from '../assignments.js';
import { belongsInEnvironment, namesReadBy, namesSetBy, readsIndirectly } from './names.js';

const STARTS_WITH_ASSIGNMENT = /^\s*[A-Za-z_]\w*(?:\+?=|\[)/;
/** Spares parsing `A=1 tool`, since an infile may have a million such lines. */
const GOES_ON_TO_A_PROGRAM = /^\s*(?:\w+=[^\s'"\\(){};]*[ \t;]+)+[\w./-]+(?:\s|$)/;
/** Each command's shell would give another value for these. */
const OF_ONE_SHELL = /^(\W|\d+|_|S?RANDOM|BASH\w*|SECONDS|EPOCH\w+|PPID|LINENO|PIPESTATUS|OLDPWD)$/;

/** Why a line that seems to set a variable does not. */
export interface Refusal extends Pick<Problem, 'message' | 'mend'> {
  isError?: boolean;
}

export class VariableLines {
  /** By line. */
  readonly refusals = new Map<number, Refusal>();
  private lastReads?: Map<string, number>;
  private settingNames?: Set<string>;

  /** `given` is what flags and config files say. */
  constructor(
    private readonly content: string,
    private readonly given: Given,
  ) {}

  /** Undefined if the line must stay a command. `valueOf` gives what an assignment comes to, if that can be known. */
  assignmentsOf(
    { line, text }: { line: number; text: string },
    valueOf: (assignment: Assignment) => Value | undefined,
  ): Assignment[] | undefined {
    const mayBeOne = STARTS_WITH_ASSIGNMENT.test(text) && !GOES_ON_TO_A_PROGRAM.test(text);
    const assignments = mayBeOne ? assignmentsIn(text) : undefined;
    if (!assignments?.every(isTheSameInEveryCommand)) return undefined;
    const refusal = this.findRefusal(assignments, line, valueOf);
    if (refusal) this.refusals.set(line, refusal);
    return refusal ? undefined : assignments;
  }

  /** Whether `env` or `setup` sets it, anywhere. */
  isSetBySetting(name: string): boolean {
    this.settingNames ??= namesOfSettings(this.content, this.given);
    return this.settingNames.has(name);
  }

  /** The names that stand after a `$` anywhere in the infile. */
  namesRead(): string[] {
    return unique(variablesIn(this.content));
  }

  private findRefusal(
    assignments: Assignment[],
    line: number,
    valueOf: (assignment: Assignment) => Value | undefined,
  ): Refusal | undefined {
    for (const assignment of assignments) {
      const { name } = assignment;
      if (Object.hasOwn(this.given.variables ?? {}, name)) continue;
      if (this.isSetBySetting(name)) {
        return {
          message: `this line has no effect, because env or setup sets ${name} too`,
          mend: 'Remove one of the two. Only a variable of the infile spares the commands that do not name it.',
        };
      }
      const exported = Object.hasOwn(process.env, name) ? process.env[name] : undefined;
      if (exported !== undefined && itemsOf(valueOf(assignment)).join(' ') !== exported) {
        return {
          message: `this line has no effect, because your shell exports ${name} with another value, which the commands get`,
          mend: `Rename the variable, or run unset ${name}. If the shell's value is meant to win, write ${name}=\${${name}:-VALUE}`,
        };
      }
    }
    if (assignments.some(({ name }) => this.isReadBelow(name, line))) return undefined;
    return {
      message: `no line below names $${assignments[0]?.name}, and programs do not see a variable of the infile`,
    };
  }

  isReadBelow(name: string, line: number): boolean {
    const lastReads = (this.lastReads ??= lastReadsIn(this.content));
    const isNamedByFlag = [this.given.each ?? []].flat().some((each) => namesReadBy(each).includes(name));
    return isNamedByFlag || Math.max(lastReads.get(name) ?? 0, lastReads.get(ANY) ?? 0) > line;
  }
}

function namesOfSettings(content: string, { env = {}, setup = [] }: Given): Set<string> {
  const names = new Set([...Object.keys(env), ...setup.flatMap(namesSetBy)]);
  for (const line of content.match(/^[ \t]*#HPC\b.*\b(?:env|setup)[ \t]*=.*/gim) ?? []) {
    for (const { name, value = '' } of readAssignments(line, (key) => SPELLINGS.has(normalName(key))) ?? []) {
      if (normalName(name) === 'env') names.add(value.split('=')[0]?.trim() ?? '');
      if (normalName(name) === 'setup') for (const each of namesSetBy(value)) names.add(each);
    }
  }
  return names;
}

const ANY = '!';

/** By name: the last line that may read it. */
function lastReadsIn(content: string): Map<string, number> {
  const lastReads = new Map<string, number>();
  content.split('\n').forEach((text, index) => {
    for (const name of readsIndirectly(text) ? [ANY] : namesReadBy(text)) lastReads.set(name, index + 1);
  });
  return lastReads;
}

/** Each command repeats the assignment, so that must run nothing and look at no file. */
function isTheSameInEveryCommand(assignment: Assignment): boolean {
  const differs = (node: SyntaxNode) =>
    node.type === 'CommandExpansion' ||
    node.type === 'ProcessSubstitution' ||
    (node.type === 'Glob' && assignment.value.type !== 'Word') ||
    OF_ONE_SHELL.test(variableOf(node) ?? '');
  const readsSuch = namesReadBy(assignment.text).some((name) => OF_ONE_SHELL.test(name));
  return !belongsInEnvironment(assignment.name) && !readsSuch && !someNode(assignment, differs);
}
