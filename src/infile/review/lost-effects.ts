// Each command has a shell of its own, so a line that ends by changing its shell does nothing for the next.
import { asWritten } from '../../common/assignments.js';
import { byId } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { orderingOf, type WaitsFor } from '../../plan/prerequisites.js';
import type { Command, Plan, Stage } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { parseShell } from '../../shell/tree.js';
import {
  type Change,
  isFailingExit,
  isUndoing,
  mayEndInChange,
  startsWithTest,
  trailingChanges,
} from '../shell/changes.js';
import { definitionsIn, type Name, needsOf, sourcedDefinitions } from '../shell/names.js';
import type { Refusal } from '../variables/variable-lines.js';
import { scriptVariableWarning } from './advice-in-words.js';
import { Mender } from './mends.js';
import { mayBeGiven, MOST_DIAGNOSTICS } from './surroundings.js';

const WHY = 'each command has a shell of its own';
const ASSIGNMENT = /(?:^|[;&|{])\s*(?:(?:export|then|do|else)\s+)*(\w+)=/g;

/** `refusals` says of the lines that only assign why they are commands all the same. Gives the lines with advice. */
export function findLostEffects(
  plan: Plan,
  source: string,
  { errors, warnings }: Diagnostics,
  refusals: Map<number, Refusal>,
): Set<number> {
  const review = new LostEffects(source, orderingOf(plan), refusals);
  const lastLine = plan.commands.at(-1)?.line;
  for (const command of plan.commands) {
    // A sweep's commands all have one text.
    if (command.line === plan.commands[command.id - 2]?.line) continue;
    review.read(command, byId(plan.stages, command.stage), command.line === lastLine);
  }
  errors.push(...review.errors.values());
  warnings.push(
    ...review.warnings.values(),
    ...plan.stages.flatMap(lostSetupDirectory).slice(0, MOST_DIAGNOSTICS),
  );
  return new Set([...review.errors.keys(), ...review.warnings.keys()].map(({ line }) => line));
}

/** Of all that setup changes, only its directory is not passed on. */
function lostSetupDirectory({ given, origins }: Stage): Problem[] {
  const line = given.cwd === undefined ? given.setup?.at(-1) : undefined;
  const script = line && mayEndInChange(line) ? parseShell(line) : undefined;
  const last = script && trailingChanges(script).findLast(({ kind }) => kind !== 'exit');
  if (!script || last?.kind !== 'directory' || isUndoing(script, last)) return [];
  const message = 'a cd in setup does not change where the commands run';
  return [{ place: origins.setup, message, mend: 'Write #HPC cwd=DIRECTORY' }];
}

class LostEffects {
  readonly errors = new Map<Command, Problem>();
  readonly warnings = new Map<Command, Problem>();
  private readonly mender: Mender;
  /** Lines that end by defining a name, which can only be meant for later ones. */
  private readonly lostDefiners = new Map<Name, Command>();
  /** Lines that set a variable and go on to use it, or get it from `each`. */
  private readonly ownDefiners = new Map<Name, Command>();
  /** Lines that write a file with `$$` in its name, by that name. */
  private readonly processIdWriters = new Map<string, Command>();
  /** The lines whose advice has been given, which a second piece could contradict. */
  private readonly advised = new Set<number>();
  /** The tests that end with `exit 1`, since the last other command. */
  private guards: Command[] = [];

  constructor(
    private readonly source: string,
    private readonly waitsFor: WaitsFor,
    private readonly refusals: Map<number, Refusal>,
  ) {
    this.mender = new Mender(source);
  }

  read(whole: Command, stage: Stage, isLast: boolean): void {
    const hasBadSweep = whole.values && Object.keys(whole.values).length === 0;
    if (!hasBadSweep) this.checkNeeds(whole, stage);
    const command = whole.assignments ? { ...whole, text: asWritten(whole), assignments: undefined } : whole;
    for (const variable in command.values) this.ownDefiners.set(`$${variable}`, command);
    const ofScript = command.text.includes('$') ? scriptVariableWarning(command.text) : undefined;
    if (ofScript) {
      this.warn(command, ofScript.message, ofScript.mend);
      this.advised.add(command.line);
    }
    if (command.text.includes('$$')) this.checkProcessIds(command);
    const script = mayEndInChange(command.text) ? parseShell(command.text) : undefined;
    const trailing = script ? trailingChanges(script) : [];
    // As in `tool; rc=$?; exit $rc`, where nothing is meant to outlast the line.
    const isForItself = trailing.some((each) => each.kind === 'exit' && script && isUndoing(script, each));
    const changes = script && !isForItself ? trailing.filter((change) => !isUndoing(script, change)) : [];
    const lost = changes.filter((change) => script && !isFailingExit(script, change));
    if (script && changes.length > 0 && lost.length === 0 && startsWithTest(script)) {
      this.guards.push(command);
      return;
    }
    this.checkGuards(command);

    if (script && lost.length > 0 && !isLast) {
      const { message = describe(lost), mend, isError } = this.refusals.get(command.line) ?? {};
      if (isError) this.errors.set(command, this.problem(command, message, mend));
      else if (this.warnings.size < MOST_DIAGNOSTICS) {
        this.warn(command, message, mend ?? this.mender.mend(whole, stage, script, lost));
      }
      for (const name of [...definitionsIn(script), ...lost.flatMap(sourcedDefinitions)]) {
        this.ownDefiners.delete(name);
        this.lostDefiners.set(name, command);
      }
    } else {
      this.mender.passOver(command);
      if (!command.text.includes('=')) return;
      for (const [, variable] of command.text.matchAll(ASSIGNMENT)) {
        this.ownDefiners.set(`$${variable}`, command);
      }
    }
  }

  private checkNeeds(reader: Command, { given }: Stage): void {
    const { text, line } = reader;
    // What a line that goes on to work has set is not the value that `env` or `setup` gives.
    const mayBeLost = (name: Name) =>
      ((this.lostDefiners.has(name) && !mayBeGiven(name, given)) ||
        (this.ownDefiners.has(name) && !text.includes(`${name.slice(1)}=`))) &&
      !Object.hasOwn(reader.values ?? {}, name.slice(1));
    if (this.lostDefiners.size === 0 && (this.ownDefiners.size === 0 || !text.includes('$'))) return;
    // Only a line that has such a name in it is worth parsing.
    const words =
      this.lostDefiners.size === 0
        ? (text.replaceAll('${', '$').match(/\$\w+/g) ?? [])
        : [...(text.match(/\w+/g) ?? []).map((word) => `$${word}`), ...(text.match(/[\w:.-]+/g) ?? [])];
    const script = words.some(mayBeLost) ? parseShell(text) : undefined;

    for (const name of script ? [...needsOf(script)].filter(mayBeLost) : []) {
      const use = `line ${line} ${name.startsWith('$') ? 'reads' : 'calls'} ${name}`;
      const lost = mayBeGiven(name, given) ? undefined : this.lostDefiners.get(name);
      const own = this.ownDefiners.get(name);
      this.lostDefiners.delete(name);
      this.ownDefiners.delete(name);
      if (lost) {
        this.refuse(lost, `${use}, but this line cannot give it that: ${WHY}`);
        if (/\$[?!]/.test(lost.text)) this.advised.add(line);
      } else if (own?.values && Object.hasOwn(own.values, name.slice(1))) {
        this.warn(
          reader,
          `each sets ${name} only for the command on line ${own.line}`,
          'Repeat its #TASK each line here, or put { and } round the lines that belong together.',
        );
      } else if (own && defines(own, name)) {
        const mend = `Set it again on line ${line}, or join the two with { and }. If it is meant for this line alone, put ( and ) round the line.`;
        this.warn(own, `${use}, but what this line sets is gone by then: ${WHY}`, mend);
      }
    }
  }

  private checkProcessIds(command: Command): void {
    for (const [, arrow, name = ''] of command.text.matchAll(/(?<!>)(>\s*)?"?([\w./-]*\$\$[\w./-]*)/g)) {
      const writer = this.processIdWriters.get(name);
      if (arrow) this.processIdWriters.set(name, command);
      else if (writer && writer !== command) {
        const message = `${name} is not the file that line ${writer.line} writes, because $$ differs: ${WHY}`;
        this.warn(command, message, 'Give the file a fixed name.');
      }
    }
  }

  private checkGuards(next: Command): void {
    if (this.guards.length === 0) return;
    for (const guard of this.guards.filter((each) => !this.waitsFor(next, each))) {
      this.warn(
        guard,
        `this exit cannot stop line ${next.line}, which does not wait for it`,
        'Put a line with wait after it.',
      );
    }
    this.guards = [];
  }

  private warn(command: Command, message: string, mend?: string): void {
    if (this.warnings.size < MOST_DIAGNOSTICS && !this.advised.has(command.line)) {
      this.warnings.set(command, this.problem(command, message, mend));
    }
  }

  private refuse(command: Command, message: string): void {
    if (this.errors.has(command) || this.errors.size >= MOST_DIAGNOSTICS) return;
    this.errors.set(command, this.problem(command, message, this.warnings.get(command)?.mend));
    this.warnings.delete(command);
  }

  private problem(command: Command, message: string, mend?: string): Problem {
    return { place: { source: this.source, line: command.line, text: asWritten(command) }, message, mend };
  }
}

function describe(changes: Change[]): string {
  return changes.every(({ kind }) => kind === 'exit')
    ? `this exit ends only its own line, and later commands still run: ${WHY}`
    : 'this line cannot reach later commands: each has a shell of its own';
}

function defines({ text }: Command, name: Name): boolean {
  const script = parseShell(text);
  return script !== undefined && definitionsIn(script).includes(name);
}
