// What a command gets of the variables that it names: assignments before its text, and values for its directives.
import {
  isLiteral,
  nameAssignedBy,
  withAssignments,
  type WithAssignments,
} from '../../common/assignments.js';
import { unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import type { Values } from '../../common/values.js';
import type { Definitions, OrderedAssignment } from '../../plan/types.js';
import type { Given } from '../../settings/table.js';
import { valuesAfter } from '../../shell/assignments.js';
import { variablesWithoutDefault } from '../../shell/tree.js';
import { mayBeGiven } from '../review/surroundings.js';
import type { LookUp } from '../sweep/template.js';
import { namesReadBy, readsIndirectly } from './names.js';

/** In the order of the infile, and each once. */
export function merged(definitions: OrderedAssignment[][]): OrderedAssignment[] {
  if (definitions.length === 1) return definitions.flat();
  const byOrder = new Map(definitions.flat().map((step) => [step.order, step]));
  return [...byOrder.values()].sort((a, b) => a.order - b.order);
}

/** The assignments that a text needs. A value of `each` hides a variable of the same name. */
export function assignmentsFor(text: string, definitions?: Definitions, values: Values = {}): string[] {
  if (!definitions) return [];
  const names = readsIndirectly(text) ? Object.keys(definitions) : unique(namesReadBy(text));
  const own = names.filter((name) => Object.hasOwn(definitions, name) && !Object.hasOwn(values, name));
  const steps = merged(own.map((name) => definitions[name] ?? []));
  return inFixedOrder(steps.map(({ assignment }) => assignment));
}

/** For searching: the text, and then the assignments that it needs, through which it reads other variables. */
export function textAndAssignments(text: string, definitions?: Definitions): string {
  return [text, ...assignmentsFor(text, definitions)].join('\n');
}

/** Where their order cannot matter, it goes by name. Then moving a line, or giving its value elsewhere, reruns nothing. */
function inFixedOrder(assignments: string[]): string[] {
  if (assignments.length === 1) return assignments;
  const mentioned = new Set<string>();
  const [free, bound]: [string[], string[]] = [[], []];
  for (const assignment of assignments) {
    const name = nameAssignedBy(assignment);
    const reads = isLiteral(assignment) ? undefined : namesReadBy(assignment);
    (reads || mentioned.has(name) ? bound : free).push(assignment);
    for (const each of [name, ...(reads ?? [])]) mentioned.add(each);
  }
  return [...free.sort(), ...bound];
}

/** The text with its assignments before it. Throws if those would not give the values that they seem to. */
export function withDefinitions(
  text: string,
  definitions: Definitions | undefined,
  { values = {}, given }: { values?: Values; given: Given },
): WithAssignments {
  const assignments = assignmentsFor(text, definitions, values);
  const known = new Set(Object.keys(values));
  for (const assignment of assignments) {
    const name = nameAssignedBy(assignment);
    if (Object.hasOwn(values, name)) {
      throw new InputError({
        message: `each sets ${name}, and this command also needs the infile's variable of that name`,
        mend: 'Rename one of the two.',
      });
    }
    const unset = requiredBy(assignment).find((read) => !known.has(read) && !mayBeGiven(`$${read}`, given));
    if (unset) {
      throw new InputError({
        message: `this command needs ${assignment}, but $${unset} is not set`,
        mend: `Set ${unset} above that line, or export it before you submit. If it may be empty, write \${${unset}:-}`,
      });
    }
    known.add(name);
  }
  return withAssignments(text, assignments);
}

/** The variables that an assignment reads, and has no default for. */
function requiredBy(assignment: string): string[] {
  const withoutSingleQuotes = assignment.replace(/\\.|'[^']*'|("(?:\\.|[^"\\])*")/gs, '$1');
  return variablesWithoutDefault(withoutSingleQuotes.replace(/\\./gs, ''));
}

/** Looks in the values of `each`, then in the infile's variables, and then wherever `outer` does. */
export function lookUpWith(outer: LookUp, definitions?: Definitions, values: Values = {}): LookUp {
  if (!definitions) return outer;
  return (name, mayBeUnset) => {
    const assignments = assignmentsFor(`$${name}`, definitions, values);
    if (assignments.length === 0) return outer(name, mayBeUnset);
    const value = valuesAfter(assignments, outer).get(name);
    if (value !== undefined) return value;
    throw new InputError({
      message: `$${name} cannot be filled in here, because only bash can work out ${assignments.at(-1)}`,
      mend: 'Write its value out.',
    });
  };
}
