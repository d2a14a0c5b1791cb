// Turns each swept command into ordinary commands that carry values.
import { sum, unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { breather } from '../../common/time.js';
import { digest } from '../../common/words.js';
import type { CommandDraft, StageDraft } from '../../plan/types.js';
import { addCommandOption } from '../../settings/command-options.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { TooLarge } from '../limits.js';
import type { Globs } from './globs.js';
import { nameOf } from './names.js';
import { optionsFiller } from './options.js';
import { validateSweptCommand } from './warnings.js';
import { SourceReader } from './sources.js';
import { type Each, lookUpIn, type Shared, Sweep, throwAt } from './sweep.js';
import { variablesIn } from './template.js';

/** What the sweeps of an infile have read, so that a change can be noticed. */
export interface SweepInputs {
  /** The digest of each file, by its path from the directory of submission. */
  files: Record<string, string>;
  /** Of the values of every source. */
  digest: string;
}

interface Swept {
  command: CommandDraft;
  stage: StageDraft;
  lines: Each[];
  /** Its `#TASK` values and `each` lines, in which variables may be read too. */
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
  const reader = new SourceReader(namesUsedBy(swept));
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
  const measure = async (one: Swept) => {
    const sweep = sweepOf(one, shared);
    sweeps.set(one, sweep);
    await sweep.measure();
  };
  const expand = async (one: Swept, sweep: Sweep) => {
    const { command, stage, directives } = one;
    const all = await sweep.combine();
    validateSweptCommand(
      { place: placeOf(one), directives, given: stage.layer.given },
      [...sweep.used],
      diagnostics,
    );
    const optionsFor = optionsFiller(command);
    const commands: CommandDraft[] = [];
    for (const values of all) {
      const options = optionsFor(lookUpIn(values, stage.layer.given));
      const count = commands.push({ line: command.line, text: command.text, values, options });
      if (count % 10_000 === 0) await shared.breathe();
    }
    if (commands[0]) commands[0].startsBatch = command.startsBatch;
    expanded.set(command, commands);
    (stage.leftOut ??= []).push(...sweep.leftOut());
  };
  for (const one of swept) await reporting(one, measure(one));
  for (const [one, sweep] of sweeps) await reporting(one, expand(one, sweep));

  for (const stage of unique(swept.map((one) => one.stage))) {
    stage.commands = stage.commands.flatMap((command) => expanded.get(command) ?? command);
  }
  const sources = unique([...sweeps.values()].flatMap(({ used }) => [...used]));
  const digests = sources.map(({ names, rows }) => digest(JSON.stringify([names, rows])));
  return { files: reader.files, digest: digest(digests.join()) };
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
      const values = [Object.values(options ?? {}), unread?.map(({ value }) => value), given.each];
      swept.push({ command, stage, lines, directives: values.flat(2).join('\n') });
    } else if (unread) {
      // Without each, nothing fills their variables in.
      errors.push(
        ...unread.flatMap(({ name, value, place }) => addCommandOption({}, name, value, place) ?? []),
      );
    }
  }
  return swept;
}

/** As variables, or in a `where` or a `by`. */
function namesUsedBy(swept: Swept[]): Set<string> {
  const selected = ({ text }: Each) =>
    text.match(/(?<=\sby\s+|\sby\s.*,\s*)[\w.-]+|[\w.-]+(?=\s*!?=)/g) ?? [];
  return new Set(
    swept.flatMap(({ command, directives, lines }) => [
      ...variablesIn(`${command.text}\n${directives}`),
      ...lines.flatMap(selected).map(nameOf),
    ]),
  );
}

function sweepOf({ command: { options }, stage, lines }: Swept, shared: Shared): Sweep {
  const { given } = stage.layer;
  if (given.custom_command) {
    throw new InputError({ message: 'each cannot work with custom_command', mend: 'Drop one of the two.' });
  }
  const base = (options?.cwd?.includes('$') ? undefined : options?.cwd) ?? given.cwd ?? '.';
  return new Sweep(lines, base, given, shared);
}
