// A command that names variables of the infile gets their assignments put before its text: `MINQ=20; filter $MINQ`.
// Whatever runs, parses or compares a command thus knows its variables, and only what shows one must tell the two apart.

export interface WithAssignments {
  text: string;
  /** The assignments that `text` starts with. */
  assignments?: string[];
}

export function withAssignments(written: string, assignments: string[]): WithAssignments {
  return assignments.length > 0 ? { text: prefixOf(assignments) + written, assignments } : { text: written };
}

/** The command as it stands in the infile. */
export function asWritten({ text, assignments }: WithAssignments): string {
  return assignments ? text.slice(prefixOf(assignments).length) : text;
}

function prefixOf(assignments: string[]): string {
  return `${assignments.join(' ')}; `;
}

export function nameAssignedBy(assignment: string): string {
  return /^\w*/.exec(assignment)?.[0] ?? '';
}

/** Whether it gives plain text, as `shellQuote` writes that. */
export function isLiteral(assignment: string): boolean {
  return /^\w+=(?:[\w@%+=:,./-]+|'(?:[^']|'\\'')*')$/.test(assignment);
}

/** For showing. A value that is made from other variables stays as it was written, such as `$HOME/ref.fa`. */
export function valuesShownBy(assignments: string[]): Record<string, string> {
  const shown = new Map<string, string>();
  for (const assignment of assignments) {
    const [, name = '', sign, word = ''] = /^(\w+)(\+?=|)(.*)$/s.exec(assignment) ?? [];
    const value =
      isLiteral(assignment) && word.startsWith("'") ? word.slice(1, -1).replaceAll("'\\''", "'") : word;
    shown.set(name, sign === '=' ? value : `${shown.get(name) ?? ''} ${assignment}`.trim());
  }
  return Object.fromEntries(shown);
}

/** The first variable in which two commands differ. */
export function changedVariable(old: WithAssignments, now: WithAssignments): string | undefined {
  const [before, after] = [old, now].map(({ assignments = [] }) => valuesShownBy(assignments));
  return Object.keys({ ...after, ...before }).find((name) => before?.[name] !== after?.[name]);
}
