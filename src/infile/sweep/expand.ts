// Turns each swept command into ordinary commands that carry values.
import { groupBy, sum, unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { STDIN } from '../../common/text-file.js';
import { breather } from '../../common/time.js';
import { digest } from '../../common/words.js';
import type { CommandDraft, Each, StageDraft, SweepInputs } from '../../plan/types.js';
import { addCommandOption } from '../../settings/command-options.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { variablesIn } from '../../shell/tree.js';
import { TooLarge } from '../limits.js';
import { baseOf, commandsFor, directivesOf, namesUsedBy } from './commands.js';
import { DeclaredOutputs, type Finder } from './declared-outputs.js';
import type { Globs } from './globs.js';
import { cellsOfNeeds, needVariablesOf } from './options.js';
import { SourceReader } from './sources.js';
import { StandardInput } from './standard-input.js';
import { type Shared, Sweep, throwAt } from './sweep.js';
import { validateSweptCommand } from './warnings.js';

interface Swept {
  command: CommandDraft;
  stage: StageDraft;
  lines: Each[];
  directives: string;
}

/** Changes the stages in place. `cwd` is the directory of submission. */
export async function expandSweeps(
  stages: StageDraft[],
  source: string,
  {
    cwd,
    diagnostics,
    globs,
    signal,
  }: { cwd: string; diagnostics: Diagnostics; globs: Globs; signal: AbortSignal },
): Promise<SweepInputs | undefined> {
  const swept = stages.flatMap((stage) => sweptIn(stage, diagnostics));
  if (swept.length === 0) return undefined;
  const input = new StandardInput(source === STDIN ? 'the infile comes from there' : undefined);
  const reader = new SourceReader(
    new Set(swept.flatMap(({ command, directives, lines }) => namesUsedBy(command, directives, lines))),
    input,
  );
  const size = { count: sum(stages, ({ commands }) => commands.length), characters: 0 };
  const shared: Shared = {
    cwd,
    diagnostics,
    globs,
    reader,
    sources: new Map(),
    size,
    breathe: breather(signal),
  };
  const sweeps = new Map<Swept, Sweep>();
  const expanded = new Map<CommandDraft, CommandDraft[]>();

  let needCells: SweepInputs['needCells'];

  const placeOf = ({ command: { line, text } }: Swept) => ({ source, line, text });
  const reporting = (one: Swept, work: Promise<unknown>) =>
    work
      .catch((error: unknown) => throwAt(placeOf(one), error))
      .catch((error: unknown) => {
        if (!(error instanceof InputError) || error instanceof TooLarge) throw error;
        diagnostics.errors.push(...error.problems);
        expanded.set(one.command, [{ line: one.command.line, text: one.command.text, values: {} }]);
        sweeps.delete(one);
      });
  const outputs = new DeclaredOutputs(stages, cwd);
  const commandsIn = (stage: StageDraft) =>
    stage.commands.flatMap((command) => expanded.get(command) ?? command);
  const measure = async (one: Swept) => {
    const find = outputs.before(one.stage, one.command.line, () => commandsIn(one.stage));
    const sweep = sweepOf(one, find, shared);
    sweeps.set(one, sweep);
    await sweep.measure();
  };
  const expand = async (one: Swept, sweep: Sweep) => {
    const { command, stage, directives } = one;
    const all = await sweep.combine();
    const { given } = stage.layer;
    if (all.some(({ unread }) => unread)) stage.hasLists = true;
    else {
      validateSweptCommand(
        { place: placeOf(one), directives, given, definitions: command.definitions },
        [...sweep.used],
        diagnostics,
      );
    }
    const commands = await commandsFor(
      command,
      all,
      { given, environment: environmentUsedBy(directives) },
      shared.breathe,
    );
    expanded.set(command, commands);
    (stage.needVariables ??= []).push(...needVariablesOf(command));
    const cells = cellsOfNeeds(
      command,
      [...sweep.used].flatMap(({ sheet }) => sheet ?? []),
    );
    if (cells) (needCells ??= {})[command.line] = cells;
    (stage.leftOut ??= []).push(...sweep.leftOut());
  };
  for (const one of swept) await reporting(one, measure(one));
  const byStage = groupBy(sweeps, ([{ stage }]) => stage);
  for (const stage of outputs.stagesInOrder) {
    for (const [one, sweep] of byStage.get(stage) ?? []) await reporting(one, expand(one, sweep));
    stage.commands = commandsIn(stage);
  }
  const sources = unique([...sweeps.values()].flatMap(({ used }) => [...used]));
  const digests = sources.map(({ names, rows }) => digest(JSON.stringify([names, rows])));
  return {
    files: reader.files,
    usesStdin: input.wasRead || undefined,
    needCells,
    digest: digest(digests.join()),
  };
}

function sweptIn(stage: StageDraft, { errors }: Diagnostics): Swept[] {
  const { given, origins } = stage.layer;
  const ofStage = (given.each ?? []).map((text) => ({ text, place: origins.each ?? stage.place }));
  const swept: Swept[] = [];
  for (const command of stage.commands) {
    const { options, eachPlaces, unread } = command;
    if (ofStage.length > 0 || options?.each) {
      const own = options?.each?.map((text, index) => ({ text, place: eachPlaces?.[index] ?? stage.place }));
      const lines = [...ofStage, ...(own ?? [])];
      swept.push({ command, stage, lines, directives: directivesOf(command, given) });
    } else if (unread) {
      // Without each, nothing fills their variables in.
      errors.push(
        ...unread.flatMap(({ name, value, place }) => addCommandOption({}, name, value, place) ?? []),
      );
    }
  }
  return swept;
}

function sweepOf({ command, stage, lines }: Swept, find: Finder | undefined, shared: Shared): Sweep {
  const { given } = stage.layer;
  if (given.custom_command) {
    throw new InputError({ message: 'each cannot work with custom_command', mend: 'Drop one of the two.' });
  }
  return new Sweep(
    lines,
    { line: command.line, base: baseOf(command, given), given, find, definitions: command.definitions },
    shared,
  );
}

function environmentUsedBy(directives: string): Record<string, string> {
  const used = new Set(['HOME', ...variablesIn(directives)]);
  return Object.fromEntries(
    Object.entries(process.env).flatMap(([name, value = '']) => (used.has(name) ? [[name, value]] : [])),
  );
}
