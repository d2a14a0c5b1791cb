// The commands of a sweep, from the combinations of its values.

import { withAssignments, type WithAssignments } from '../../common/assignments.js';
import { tolerantly } from '../../common/errors.js';
import type { CommandDraft, Each, LateList } from '../../plan/types.js';
import { type CommandOptions, TAKE_GLOBS } from '../../settings/command-options.js';
import type { Given } from '../../settings/table.js';
import { variablesIn } from '../../shell/tree.js';
import { assignmentsFor, lookUpWith, textAndAssignments, withDefinitions } from '../variables/definitions.js';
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
  const { line, text, options, unread, definitions } = written;
  const optionsFor = optionsFiller(written);
  const commands: CommandDraft[] = [];
  let whole: WithAssignments | undefined;
  for (const { values, unread: late } of all) {
    const lookUp = lookUpWith(lookUpIn(values, given, environment), definitions, values);
    if (late) {
      const { list: name, producers } = late.wait;
      const list = {
        name,
        producers,
        lines: late.lines,
        written: { options, unread, definitions },
        environment,
      };
      const placeholder = withAssignments(text, assignmentsFor(text, definitions, values));
      commands.push({ line, ...placeholder, values, options: optionsKnownSoFar(written, lookUp), list });
    } else {
      // All the commands of a sweep have the same names, and so the same text.
      whole ??= withDefinitions(text, definitions, { values, given });
      commands.push({ line, ...whole, values, options: optionsFor(lookUp) });
    }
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

/** A command's `#TASK` values and `each` lines, in which variables may be read too, and the assignments that those need. */
export function directivesOf({ options, unread, definitions }: LateList['written'], { each }: Given): string {
  const text = [Object.values(options ?? {}), unread?.map(({ value }) => value), each].flat(2).join('\n');
  return textAndAssignments(text, definitions);
}

/** As variables, or in a `where` or a `by`. */
export function namesUsedBy(
  { text, definitions }: Pick<CommandDraft, 'text' | 'definitions'>,
  directives: string,
  lines: Each[],
): string[] {
  const selected = lines.flatMap((each) => selectedColumns(each.text));
  return [...variablesIn(`${textAndAssignments(text, definitions)}\n${directives}`), ...selected.map(nameOf)];
}

/** The directory in which its `each` looks, as the infile gives it. */
export function baseOf({ options }: Pick<CommandDraft, 'options'>, given: Given): string {
  return (options?.cwd?.includes('$') ? undefined : options?.cwd) ?? given.cwd ?? '.';
}
