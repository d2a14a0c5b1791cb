// The commands of a sweep, from the combinations of its values.

import { tolerantly } from '../../common/errors.js';
import type { CommandDraft, Each } from '../../plan/types.js';
import { type CommandOptions, TAKE_GLOBS } from '../../settings/command-options.js';
import type { Given } from '../../settings/table.js';
import { variablesIn } from '../../shell/tree.js';
import { nameOf } from './names.js';
import { selectedColumns } from './selection.js';
import { optionsFiller } from './options.js';
import type { Combined } from './sweep.js';
import { type LookUp, lookUpIn } from './template.js';

/** `written` is the line as it stands in the infile. */
export async function commandsFor(
  written: CommandDraft,
  all: Combined[],
  { given, environment }: { given: Given; environment: Record<string, string> },
  breathe: () => Promise<void> | undefined,
): Promise<CommandDraft[]> {
  const { line, text, options, unread } = written;
  const optionsFor = optionsFiller(written);
  const commands: CommandDraft[] = [];
  for (const { values, unread: late } of all) {
    const lookUp = lookUpIn(values, given, environment);
    if (late) {
      const { list: name, producers } = late.wait;
      const list = { name, producers, lines: late.lines, written: { options, unread }, environment };
      commands.push({ line, text, values, options: optionsKnownSoFar(written, lookUp), list });
    } else commands.push({ line, text, values, options: optionsFor(lookUp) });
    if (commands.length % 10_000 === 0) await breathe();
  }
  if (commands[0]) commands[0].startsBatch = written.startsBatch;
  return commands;
}

/** A placeholder's tags and needs already shape the plan and its workers. It has no files of its own. */
function optionsKnownSoFar(
  { line, text, options = {}, unread = [] }: CommandDraft,
  lookUp: LookUp,
): CommandOptions {
  const singly: Pick<CommandDraft, 'options' | 'unread'>[] = [
    ...Object.entries(options).flatMap(([key, value]: [string, unknown]) =>
      TAKE_GLOBS.includes(key) ? [] : { options: { [key]: value } },
    ),
    ...unread.map((one) => ({ unread: [one] })),
  ];
  const known: CommandOptions = {};
  for (const one of singly) {
    Object.assign(
      known,
      tolerantly(() => optionsFiller({ line, text, ...one })(lookUp)),
    );
  }
  return known;
}

/** Its `#TASK` values and `each` lines, in which variables may be read too. */
export function directivesOf(
  { options, unread }: Pick<CommandDraft, 'options' | 'unread'>,
  { each }: Given,
): string {
  return [Object.values(options ?? {}), unread?.map(({ value }) => value), each].flat(2).join('\n');
}

/** As variables, or in a `where` or a `by`. */
export function namesUsedBy(text: string, directives: string, lines: Each[]): string[] {
  const selected = lines.flatMap((each) => selectedColumns(each.text));
  return [...variablesIn(`${text}\n${directives}`), ...selected.map(nameOf)];
}

/** The directory in which its `each` looks, as the infile gives it. */
export function baseOf({ options }: Pick<CommandDraft, 'options'>, given: Given): string {
  return (options?.cwd?.includes('$') ? undefined : options?.cwd) ?? given.cwd ?? '.';
}
