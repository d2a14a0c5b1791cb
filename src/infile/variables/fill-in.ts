// Gives the infile's variables to the commands and the `#HPC` lines that name them.
import { withAssignments } from '../../common/assignments.js';
import { InputError, type Place, tolerantly } from '../../common/errors.js';
import { shellQuote } from '../../common/shell.js';
import type { CommandDraft, Definitions } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Layer } from '../../settings/layers.js';
import type { Given, Key } from '../../settings/table.js';
import { parseShell, variablesIn } from '../../shell/tree.js';
import { directivesOf } from '../sweep/commands.js';
import { optionsFiller } from '../sweep/options.js';
import { fillIn } from '../sweep/template.js';
import { hiddenVariableWarning } from '../sweep/warnings.js';
import { assignmentsFor, withDefinitions } from './definitions.js';
import type { Scope } from './scope.js';

const HOLD_SHELL: Key[] = ['setup', 'teardown', 'healthcheck', 'on_end', 'custom_command'];
const TAKEN_LITERALLY: Key[] = ['env', 'vars'];

/** The value of an `#HPC` line, with the variables that it names. Those of `each` wait for its commands. */
export function fillInSetting(
  { key, value, place }: { key: Key; value: string; place: Place },
  scope: Scope,
  given: Given,
  diagnostics: Diagnostics,
): string | undefined {
  const definitions = key === 'each' ? undefined : scope.definitionsFor(value);
  if (!definitions) return value;
  if (HOLD_SHELL.includes(key)) return withAssignments(value, assignmentsFor(value, definitions)).text;
  if (!TAKEN_LITERALLY.includes(key)) {
    return reporting(place, diagnostics, () => fillIn(value, scope.lookUp(definitions, given)));
  }
  const [name] = Object.keys(definitions);
  diagnostics.warnings.push({
    place,
    message: `${key} takes its value literally, so $${name} is not filled in`,
    mend: key === 'env' ? `Write #HPC setup=export ${value}` : 'Write its value out.',
  });
  return value;
}

/** Changes the command in place. One that has an `each` only gets its definitions, since a value may hide a variable. */
export function fillInCommand(
  command: CommandDraft,
  { given, origins }: Layer,
  { scope, source, diagnostics }: { scope: Scope; source: string; diagnostics: Diagnostics },
): void {
  if (scope.isEmpty) return;
  const { line, text } = command;
  const place = { source, line, text };
  const directives = directivesOf(command, given);
  const named = scope.definitionsFor(`${text}\n${directives}`);
  if (scope.definitionsFor(/\bcwd\s*=.*/.exec(origins.cwd?.text ?? '')?.[0] ?? '')) {
    command.options = { ...command.options, makesCwd: true };
  }
  if (!named) return;
  const definitions = (command.options?.cwd ?? given.cwd) ? withFixedDirectory(named, scope.cwd) : named;
  const lookUp = scope.lookUp(definitions, given);
  const script = /sh\s+-\w*c/.test(text) ? parseShell(text) : undefined;
  const hidden = script && hiddenVariableWarning(script, text, Object.keys(definitions));
  if (hidden) diagnostics.warnings.push({ place, message: hidden.message, mend: hidden.mend });

  if (given.each?.length || command.options?.each) {
    command.definitions = definitions;
    // The scope notes each value that is looked up, so that a change in one is noticed.
    for (const name of variablesIn(directives)) if (name in definitions) tolerantly(() => lookUp(name));
    return;
  }
  reporting(place, diagnostics, () => {
    const namesVariable = (value: string) =>
      variablesIn(value).some((name) => Object.hasOwn(definitions, name));
    if (namesVariable(directives)) {
      const unread = command.unread?.filter(({ value }) => !namesVariable(value));
      const written = { ...command, definitions };
      command.unread = unread;
      command.options = optionsFiller(written, namesVariable)(lookUp);
    }
    Object.assign(command, withDefinitions(text, definitions, { given }));
  });
}

/** In a script, `ROOT=$PWD` is the directory in which that started, wherever a later command goes. */
function withFixedDirectory(definitions: Definitions, cwd: string): Definitions {
  const fixed = (assignment: string) =>
    assignment.replace(/\\.|'[^']*'|"(?:\\.|[^"\\])*"|\$PWD\b|\$\{PWD\}/gs, (piece) => {
      const directory = shellQuote(cwd);
      if (piece.startsWith('$')) return directory;
      return piece.startsWith('"')
        ? piece.replace(/(?<!\\)\$(PWD\b|\{PWD\})/g, () => `"${directory}"`)
        : piece;
    });
  return Object.fromEntries(
    Object.entries(definitions).map(([name, steps]) => [
      name,
      steps.map((step) => ({ ...step, assignment: fixed(step.assignment) })),
    ]),
  );
}

function reporting<T>(place: Place, { errors }: Diagnostics, work: () => T): T | undefined {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof InputError)) throw error;
    errors.push(...error.problems.map((problem) => ({ ...problem, place: problem.place ?? place })));
    return undefined;
  }
}
