// Lines such as `A=1 B=$A/x`: how to tell one, and what values it gives.
import type { Assignment } from 'unbash';
import { itemsOf, type Value } from '../common/values.js';
import { fieldsOf, textOf, type Variables } from './expansion.js';
import { unescaped } from './patterns.js';
import { parseShell } from './tree.js';

/** Undefined unless the text does nothing but assign. */
export function assignmentsIn(text: string): Assignment[] | undefined {
  const all: Assignment[] = [];
  for (const { command, background } of parseShell(text)?.commands ?? []) {
    if (background || command.type !== 'Command' || command.name || command.redirects.length > 0) {
      return undefined;
    }
    all.push(...command.prefix.filter((each) => each.type === 'Assignment'));
  }
  return all.length > 0 ? all : undefined;
}

/** The values after these assignments, in their order. A value that only bash could work out is undefined. */
export function valuesAfter(assignments: string[], outer: Variables): Map<string, Value | undefined> {
  const values = new Map<string, Value | undefined>();
  const variables: Variables = (name, mayBeUnset) =>
    values.has(name) ? values.get(name) : outer(name, mayBeUnset);
  for (const assignment of assignments.flatMap((text) => assignmentsIn(text) ?? [])) {
    values.set(assignment.name, valueGivenBy(assignment, variables));
  }
  return values;
}

function valueGivenBy({ name, value, append, index }: Assignment, variables: Variables): Value | undefined {
  const earlier = append ? variables(name, true) : [];
  if (index || earlier === undefined) return undefined;
  if (value.type === 'Word') {
    const text = textOf(value, variables);
    return text === undefined ? undefined : (itemsOf(earlier)[0] ?? '') + text;
  }
  const fields = value.elements.map((word) => fieldsOf(word, variables));
  if (fields.some((some) => some.length === 0)) return undefined;
  return [...(earlier === '' ? [] : itemsOf(earlier)), ...fields.flat().map(unescaped)];
}
