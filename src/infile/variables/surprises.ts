// Where a line gets another value of a variable than it would in a script, the user is told.
import { InputError, type Place, type Problem } from '../../common/errors.js';
import { parseShell } from '../../shell/tree.js';
import { needsOf } from '../shell/names.js';
import { namesSetBy } from './names.js';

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

  /** Throws if a script would give this line the value that a command has set. */
  checkReads(place: Place, names: string[]): void {
    const name = names.find((each) => this.setByCommand.has(each));
    if (name === undefined) return;
    const setter = this.setByCommand.get(name);
    this.setByCommand.delete(name);
    throw new InputError({
      place,
      message: `this line does not get the ${name} of line ${setter}, which lasts only for that line's own command`,
      mend: `Give the assignment a line of its own. If it is meant for line ${setter} alone, put ( and ) round that line.`,
    });
  }

  /** As `checkReads`, but a command may set a name before it reads it. `isVariable` says which the infile has set. */
  checkCommand(place: Required<Place>, names: string[], isVariable: (name: string) => boolean): void {
    const maySetOne = [...place.text.matchAll(/\b(\w+)\+?=/g)].some(([, name = '']) => isVariable(name));
    const own = maySetOne ? namesSetBy(place.text).filter(isVariable) : [];
    const setEarlier = names.filter((name) => this.setByCommand.has(name));
    this.checkReads(
      place,
      setEarlier.filter((name) => !setsBeforeReading(place.text, name)),
    );
    for (const name of own) this.setByCommand.set(name, place.line);
  }

  /** For the next command. Each is given once. */
  staleFunctionWarnings(place: Place): Problem[] {
    const names = [...this.takenByFunction].flatMap(([name, hasChanged]) => (hasChanged ? name : []));
    for (const name of names) this.takenByFunction.delete(name);
    return names.map((name) => ({
      place,
      message: `${name} has changed since setup, whose functions still have its old value`,
      mend: `Give it to them as an argument: "$${name}"`,
    }));
  }
}

function setsBeforeReading(text: string, name: string): boolean {
  const script = parseShell(text);
  return script !== undefined && namesSetBy(text).includes(name) && !needsOf(script).has(`$${name}`);
}
