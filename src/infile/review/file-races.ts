// Files order commands only within their `deps`, so one may read what another is still writing.
import { resolve } from 'node:path';
import { asWritten } from '../../common/assignments.js';
import { byId, entryOf } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { isJobVariable } from '../../common/job-variables.js';
import { valueIn, withValues } from '../../common/values.js';
import { digest } from '../../common/words.js';
import { orderingOf, type WaitsFor } from '../../plan/prerequisites.js';
import type { Command, Plan, Stage } from '../../plan/types.js';
import { filesNamedIn } from '../../shell/named-files.js';
import { parseShell } from '../../shell/tree.js';
import { commandsSharingNames } from './shared-names.js';
import { MOST_DIAGNOSTICS } from './surroundings.js';

const MOST_OF_A_SWEEP = 2000;
/** Marks the stand-in for a variable whose value only the job will know. */
const UNKNOWN = '\x01';

interface FileUse {
  /** The same for every spelling of one file. */
  path: string;
  /** As the command has it. */
  name: string;
  overwrites: boolean;
}

interface Use extends FileUse {
  command: Command;
}

export function findFileRaces(plan: Plan, source: string): Problem[] {
  const waitsFor = orderingOf(plan);
  const [swept, plain, declaring]: [Command[], Command[], Command[]] = [[], [], []];
  for (const command of plan.commands) {
    const { id, line, values, options } = command;
    // The names that a placeholder's commands will have are not known yet.
    if (command.list) continue;
    // A sweep's first commands show what the rest would.
    if (values && plan.commands[id - 1 - MOST_OF_A_SWEEP]?.line === line) continue;
    (values ? swept : plain).push(command);
    if (options) declaring.push(command);
  }
  const problems = new Map<number, Problem>();
  const report = (uses: Use[], areDeclared: boolean) => {
    for (const [use, writer] of racesAmong(uses, waitsFor)) {
      if (problems.size >= MOST_DIAGNOSTICS) return;
      const [{ line }, text] = [use.command, asWritten(use.command)];
      entryOf(problems, line, () => ({
        place: { source, line, text },
        ...describeRace(use, writer, areDeclared),
      }));
    }
  };
  for (const uses of byPath(plan, declaring, declaredFiles)) report(uses, true);
  // The names in a swept command are known only once it is parsed.
  const others =
    swept.length > 0 && plain.length <= MOST_OF_A_SWEEP
      ? plain
      : commandsSharingNames(plain, (command) => cwdOf(command, byId(plan.stages, command.stage)));
  const candidates = [...swept, ...others].sort((a, b) => a.id - b.id);
  const hasWriter = candidates.some((command) => withValues(command).includes('>'));
  for (const uses of hasWriter ? byPath(plan, candidates, namedFiles) : []) report(uses, false);
  return [...problems.values()];
}

function describeRace(
  { name, overwrites, command }: Use,
  { line, values = {} }: Command,
  isDeclared: boolean,
): Problem {
  const atOnce = 'and the two may run at the same time';
  if (line === command.line && overwrites) {
    const differing = Object.keys(values).find(
      (each) => String(values[each]) !== String(command.values?.[each]),
    );
    return {
      message: `this command writes ${name}, as it does for other values, ${atOnce}`,
      mend: `Put a variable in the name, such as \${${differing ?? 'NAME'}}. For one command for several rows, use by.`,
    };
  }
  if (line === command.line) {
    return {
      message: `this command reads ${name}, which it writes for other values, ${atOnce}`,
      mend: 'Add #HPC serial=1, or split the rows with where and put a line with wait between them.',
    };
  }
  if (isDeclared) {
    return {
      message: `this command ${overwrites ? 'writes' : 'reads'} ${name}, but does not wait for line ${line}, which writes it`,
      mend: 'Order them with wait, or with deps and a shared tag.',
    };
  }
  return overwrites
    ? {
        message: `this command writes ${name}, as line ${line} does, ${atOnce}`,
        mend: 'Give each a file of its own, or put a line with wait between them.',
      }
    : {
        message: `this command names ${name}, which line ${line} writes, ${atOnce}`,
        mend: 'Put a line with wait between them. Or add --serial, to run the commands one at a time.',
      };
}

/** Each file's uses, in the order of the commands. */
function byPath(
  { stages }: Plan,
  commands: Command[],
  filesOf: (command: Command, stage: Stage) => FileUse[],
): Iterable<Use[]> {
  const uses = new Map<string, Use[]>();
  for (const command of commands) {
    for (const file of filesOf(command, byId(stages, command.stage))) {
      entryOf(uses, file.path, () => []).push({ ...file, command });
    }
  }
  return uses.values();
}

/** Compares each use with the nearest writer before it and after it. */
function* racesAmong(uses: Use[], waitsFor: WaitsFor): Generator<[Use, Command]> {
  const writers = [...new Set(uses.flatMap(({ command, overwrites }) => (overwrites ? command : [])))];
  let before = -1;
  for (const use of uses) {
    const { command } = use;
    while ((writers[before + 1]?.id ?? Infinity) < command.id) before++;
    const rivals =
      writers[before + 1] === command ? [writers[before]] : [writers[before], writers[before + 1]];
    const rival = rivals.find((writer) => writer && !waitsFor(command, writer) && !waitsFor(writer, command));
    if (rival) yield [use, rival];
  }
}

function cwdOf({ options }: Command, { given }: Stage): string {
  return options?.cwd ?? given.cwd ?? '.';
}

function declaredFiles(command: Command, stage: Stage): FileUse[] {
  const use = (overwrites: boolean) => (name: string) => ({
    path: resolve(cwdOf(command, stage), name),
    name,
    overwrites,
  });
  return [...(command.options?.in ?? []).map(use(false)), ...(command.options?.out ?? []).map(use(true))];
}

function namedFiles(command: Command, stage: Stage): FileUse[] {
  const script = parseShell(command.text);
  const { env, setup = [] } = stage.given;
  const cwd = resolve(cwdOf(command, stage));
  const lookUp = (variable: string) => {
    const value = valueIn(command.values, variable);
    if (value !== undefined) return value;
    if (variable === 'PWD') return cwd;
    if (isJobVariable(variable)) return undefined;
    const standIn = `${UNKNOWN}${variable}.${digest(setup.join())}${UNKNOWN}`;
    return setup.some((line) => line.includes(variable))
      ? standIn
      : (env?.[variable] ?? process.env[variable] ?? standIn);
  };
  return (script ? filesNamedIn(script, lookUp) : []).flatMap(({ name, mention, word }) => {
    const path = resolve(cwd, name);
    if (mention === 'runs' || /^\/(dev|proc)\//.test(path)) return [];
    return { path, name: name.includes(UNKNOWN) ? word : name, overwrites: mention === 'overwrites' };
  });
}
