// Gives the infile's variables to the commands and the `#HPC` lines that name them.
import { isLiteral, withAssignments } from '../../common/assignments.js';
import { InputError, type Place, type Problem, tolerantly } from '../../common/errors.js';
import { shellQuote } from '../../common/shell.js';
import type { CommandDraft, Definitions, OrderedAssignment } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Layer } from '../../settings/layers.js';
import type { Given, Key } from '../../settings/table.js';
import { parseShell, variablesIn } from '../../shell/tree.js';
import { directivesOf } from '../sweep/commands.js';
import { optionsFiller } from '../sweep/options.js';
import { fillIn, type LookUp } from '../sweep/template.js';
import { hiddenVariableWarning } from '../sweep/warnings.js';
import { assignmentsFor, merged, withDefinitions } from './definitions.js';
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
  const definitions = key === 'each' ? undefined : scope.use(value);
  if (!definitions) return value;
  reporting(place, diagnostics, () => {
    scope.surprises.checkReads(place, Object.keys(definitions));
  });
  if (key === 'setup') scope.surprises.noteSetup(value, Object.keys(definitions));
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

interface Reading {
  scope: Scope;
  source: string;
  diagnostics: Diagnostics;
}

/** Changes the command in place. One that has an `each` only gets its definitions, since a value may hide a variable. */
export function fillInCommand(command: CommandDraft, layer: Layer, reading: Reading): void {
  const [{ scope, source, diagnostics }, { given }] = [reading, layer];
  if (scope.isEmpty) return;
  const place = { source, line: command.line, text: command.text };
  const directives = directivesOf(command, given);
  const named = scope.use(`${command.text}\n${directives}`);
  diagnostics.warnings.push(
    ...innerShellWarnings(place, named),
    ...scope.surprises.staleFunctionWarnings(place),
  );
  reporting(place, diagnostics, () => {
    scope.surprises.checkCommand(place, Object.keys(named ?? {}), scope.has);
  });
  if (cwdNamesVariable(layer, scope)) command.options = { ...command.options, makesCwd: true };
  if (!named) return;

  const definitions = (command.options?.cwd ?? given.cwd) ? withStartDirectory(named, scope.cwd) : named;
  const lookUp = scope.lookUp(definitions, given);
  if (given.each?.length || command.options?.each) {
    command.definitions = definitions;
    // The scope notes each value that is looked up, so that a change in one is noticed.
    for (const name of variablesIn(directives)) if (name in definitions) tolerantly(() => lookUp(name));
    return;
  }
  reporting(place, diagnostics, () => {
    fillInOptions(command, definitions, lookUp);
    Object.assign(command, withDefinitions(command.text, definitions, { given }));
  });
}

/** Without `each`, a `#TASK` value keeps its `$` unless it names a variable of the infile. */
function fillInOptions(command: CommandDraft, definitions: Definitions, lookUp: LookUp): void {
  const namesVariable = (value: string) =>
    variablesIn(value).some((name) => Object.hasOwn(definitions, name));
  command.options = optionsFiller(command, namesVariable)(lookUp);
  command.unread &&= command.unread.filter(({ value }) => !namesVariable(value));
}

/** The stage's `cwd` has been filled in by now, so only its `#HPC` line can tell. */
function cwdNamesVariable({ origins }: Layer, scope: Scope): boolean {
  const [written = ''] = /\bcwd\s*=\s*(?:"[^"]*"|\S*)/.exec(origins.cwd?.text ?? '') ?? [];
  return variablesIn(written).some(scope.has);
}

function innerShellWarnings(place: Required<Place>, named: Definitions | undefined): Problem[] {
  const script = named && /sh\s+-\w*c/.test(place.text) ? parseShell(place.text) : undefined;
  const { message, mend } =
    (script && hiddenVariableWarning(script, place.text, Object.keys(named ?? {}))) ?? {};
  return message ? [{ place, message, mend }] : [];
}

/** In a script, `ROOT=$PWD` is the directory in which that started, wherever a later command goes. */
function withStartDirectory(definitions: Definitions, cwd: string): Definitions {
  const start = { order: 0, assignment: `SLURMRUNNER_START=${shellQuote(cwd)}` };
  const fixed = (each: OrderedAssignment) => {
    const assignment = each.assignment.replace(/(?<!\\)(\$\{?)PWD\b/g, '$1SLURMRUNNER_START');
    return assignment === each.assignment || isLiteral(each.assignment)
      ? [each]
      : [start, { ...each, assignment }];
  };
  return Object.fromEntries(Object.entries(definitions).map(([name, all]) => [name, merged(all.map(fixed))]));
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
