// The variables of an infile, as they stand at the line that is being read.
import type { Assignment, WordPart } from 'unbash';
import { valuesShownBy } from '../../common/assignments.js';
import { unique } from '../../common/collections.js';
import { InputError, type Place, tolerantly } from '../../common/errors.js';
import { shellQuote } from '../../common/shell.js';
import type { Value } from '../../common/values.js';
import { digest } from '../../common/words.js';
import type { Definitions, OrderedAssignment, VariablesRead } from '../../plan/types.js';
import type { Given } from '../../settings/table.js';
import { valuesAfter } from '../../shell/assignments.js';
import { MOST_CHARACTERS, parseShell } from '../../shell/tree.js';
import { mayEndInChange, trailingChanges } from '../shell/changes.js';
import { type LookUp, lookUpIn } from '../sweep/template.js';
import { lookUpWith, merged } from './definitions.js';
import { namesReadBy, namesSetBy, readsIndirectly } from './names.js';
import { Surprises } from './surprises.js';
import { VariableLines } from './variable-lines.js';

const MOST_SHOWN = 100;

interface Variable {
  steps: OrderedAssignment[];
  /** If it is made of plain text alone. */
  literal?: string;
}

export class Scope {
  readonly lines: VariableLines;
  readonly surprises = new Surprises();
  /** The names that a command or a directive has read. */
  readonly used = new Set<string>();
  /** By name: the first assignment that a value from the command line has replaced. */
  readonly replaced = new Map<string, { line: number; assignment: string }>();
  private readonly variables = new Map<string, Variable>();
  /** Each name and value that was filled into a directive. These may come from the shell, so `update` compares them. */
  private readonly outcomes = new Set<string>();
  private readonly inDirectives = new Set<string>();
  private lastOrder = 0;

  /** `given` is what flags and config files say, and `cwd` the directory of submission. */
  constructor(
    content: string,
    private readonly given: Given,
    readonly cwd: string,
  ) {
    this.lines = new VariableLines(content, given);
    for (const [name, value] of Object.entries(given.variables ?? {})) this.setLiteral(name, value);
  }

  get isEmpty(): boolean {
    return this.variables.size === 0;
  }

  readonly has = (name: string): boolean => this.variables.has(name);

  /** Says whether the line sets variables, and so is no command. */
  read(place: Required<Place>): boolean {
    const assignments = this.lines.assignmentsOf(place, (assignment) => this.valueOf(assignment));
    for (const assignment of assignments ?? []) {
      const { name, text } = assignment;
      if (!Object.hasOwn(this.given.variables ?? {}, name)) this.set(assignment, place);
      else if (!this.replaced.has(name)) this.replaced.set(name, { line: place.line, assignment: text });
    }
    return assignments !== undefined;
  }

  /** After a command such as `N=$(wc -l < list)`, a later line that reads `$N` does not mean the old value. */
  refuseLostChange({ line, text }: Required<Place>): void {
    const script = !this.isEmpty && mayEndInChange(text) ? parseShell(text) : undefined;
    if (!script) return;
    const changes = trailingChanges(script).filter(({ kind }) => kind !== 'function');
    for (const name of changes.flatMap(({ node }) => namesSetBy(text.slice(node.pos, node.end)))) {
      if (Object.hasOwn(this.given.variables ?? {}, name) || !this.variables.delete(name)) continue;
      this.lines.refusals.set(line, {
        isError: this.lines.isReadBelow(name, line),
        message: `this line cannot change ${name} for later commands: each has a shell of its own`,
        mend: `Only a plain assignment, such as ${name}=$((${name} + 1)), changes a variable of the infile. Work out any other value in the command that needs it, or choose another name.`,
      });
    }
  }

  /** Gives the definitions of the variables that the text names, if any, and notes those as used. */
  use(text: string): Definitions | undefined {
    if (this.isEmpty) return undefined;
    let definitions: Definitions | undefined;
    for (const name of readsIndirectly(text) ? this.variables.keys() : namesReadBy(text)) {
      const variable = this.variables.get(name);
      if (!variable) continue;
      // In a sum, bash takes a value such as `N+1` for another sum.
      const inner = text.includes('((') && variable.literal?.match(/\b[A-Za-z_]\w*/g);
      const others = (inner || []).map((other) => this.variables.get(other)?.steps ?? []);
      (definitions ??= {})[name] = merged([variable.steps, ...others]);
      this.used.add(name);
    }
    return definitions;
  }

  /** For the values of directives, which are filled in as the infile is read. `given` has the stage's `env`. */
  lookUp(definitions: Definitions, given: Given): LookUp {
    const lookUp = lookUpWith(lookUpIn({}, given), definitions);
    return (name, mayBeUnset) => {
      const value = lookUp(name, mayBeUnset);
      if (Object.hasOwn(definitions, name)) this.inDirectives.add(name);
      this.outcomes.add(JSON.stringify([name, value]));
      return value;
    };
  }

  summary(): VariablesRead | undefined {
    if (this.lastOrder === 0) return undefined;
    const shown = [...this.variables].slice(0, MOST_SHOWN).map(([name, { steps }]): [string, string] => {
      return [name, valuesShownBy(steps.map(({ assignment }) => assignment))[name] ?? ''];
    });
    const settled = [this.given.variables, [...this.lines.refusals.keys()], [...this.outcomes]];
    return {
      values: Object.fromEntries(shown),
      inDirectives: [...this.inDirectives],
      digest: digest(JSON.stringify(settled)),
    };
  }

  /** A value of plain text is written in one way, so that only another value makes another command. */
  private set(assignment: Assignment, place: Place): void {
    const { name, append, index, value } = assignment;
    const written = onOneLine(assignment);
    const inputs = this.use(`${written.slice(name.length)} ${append || index ? `$${name}` : ''}`);
    this.surprises.checkReads(place, Object.keys(inputs ?? {}));
    this.surprises.noteAssignment(name);
    const isPlain =
      value.type === 'Word' && !value.text.includes('~') && (value.parts ?? []).every(isPlainPart);
    const literalOf = (other: string) => this.variables.get(other)?.literal;
    const literal = isPlain ? valuesAfter([written], literalOf).get(name) : undefined;
    if (typeof literal === 'string') {
      this.setLiteral(name, literal);
      return;
    }
    const steps = [...merged(Object.values(inputs ?? {})), { order: ++this.lastOrder, assignment: written }];
    if (steps.reduce((length, step) => length + step.assignment.length, 0) > MOST_CHARACTERS / 2) {
      throw new InputError({
        place,
        message: `${name} grows too long`,
        mend: 'Move its data to a file.',
      });
    }
    this.variables.set(name, { steps });
  }

  private setLiteral(name: string, literal: string): void {
    const steps = [{ order: ++this.lastOrder, assignment: `${name}=${shellQuote(literal)}` }];
    this.variables.set(name, { steps, literal });
  }

  private valueOf({ name, text }: Assignment): Value | undefined {
    const names = unique(namesReadBy(text));
    const earlier = merged(names.map((each) => this.variables.get(each)?.steps ?? []));
    const assignments = [...earlier.map(({ assignment }) => assignment), text];
    return tolerantly(() => valuesAfter(assignments, lookUpIn({}, this.given)).get(name));
  }
}

function isPlainPart(part: WordPart): boolean {
  if (part.type === 'DoubleQuoted') return part.parts.every(isPlainPart);
  return /^(Literal|SingleQuoted|Glob|SimpleExpansion)$/.test(part.type) || /^\$\{\w+\}$/.test(part.text);
}

/** A list may be written over several lines, with comments. */
function onOneLine({ name, append, text, value }: Assignment): string {
  if (value.type === 'Word') return text;
  return `${name}${append ? '+' : ''}=(${value.elements.map((word) => word.text).join(' ')})`;
}
