// Where a command gets another value of a variable than it would in a script, the user is told.
import type { Place } from '../../common/errors.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { namesReadBy, namesSetBy } from './names.js';

const DEFINES_FUNCTION = /\(\s*\)|\bfunction\s/;

export class Surprises {
  /** By name: the line of a command that has set the variable for itself alone. */
  private readonly setByCommand = new Map<string, number>();
  /** By name: whether it has changed since a function of `setup` took its value. */
  private readonly takenByFunction = new Map<string, boolean>();

  noteAssignment(name: string): void {
    this.setByCommand.delete(name);
    if (this.takenByFunction.has(name)) this.takenByFunction.set(name, true);
  }

  noteSetup(text: string, names: string[]): void {
    if (DEFINES_FUNCTION.test(text)) for (const name of names) this.takenByFunction.set(name, false);
  }

  /** Each is told once. `isVariable` says which names the infile has set. */
  check(
    place: Required<Place>,
    isVariable: (name: string) => boolean,
    { errors, warnings }: Diagnostics,
  ): void {
    const { line, text } = place;
    const maySetOne = [...text.matchAll(/\b(\w+)\+?=/g)].some(([, name = '']) => isVariable(name));
    const own = maySetOne ? namesSetBy(text).filter(isVariable) : [];
    for (const name of this.setByCommand.size > 0 ? namesReadBy(text) : []) {
      const setter = this.setByCommand.get(name);
      if (setter === undefined || own.includes(name)) continue;
      this.setByCommand.delete(name);
      errors.push({
        place,
        message: `this command does not get the ${name} of line ${setter}, which lasts only for that line's own command`,
        mend: `Give the assignment a line of its own. If it is meant for line ${setter} alone, put ( and ) round that line.`,
      });
    }
    for (const name of own) this.setByCommand.set(name, line);
    for (const [name, hasChanged] of this.takenByFunction) {
      if (!hasChanged) continue;
      this.takenByFunction.delete(name);
      warnings.push({
        place,
        message: `${name} has changed since setup, whose functions still have its old value`,
        mend: `Give it to them as an argument: "$${name}"`,
      });
    }
  }
}
