// `#TASK` values may use the values of `each` and the variables of the infile.
import { InputError } from '../../common/errors.js';
import type { CommandDraft, NeedCells } from '../../plan/types.js';
import { addCommandOption, type CommandOptions, TAKE_GLOBS } from '../../settings/command-options.js';
import { literal } from '../../shell/patterns.js';
import { variablesIn } from '../../shell/tree.js';
import type { Sheet } from './table.js';
import { compile, type LookUp } from './template.js';

type Fill = (options: CommandOptions, lookUp: LookUp) => void;

/**
 * Lists were split before they are filled in, so a value with a comma or a space stays one name. A text for which
 * `isTemplate` says no keeps its `$`.
 */
export function optionsFiller(
  { options: written = {}, unread = [] }: CommandDraft,
  isTemplate = (text: string) => text.includes('$'),
): (lookUp: LookUp) => CommandOptions | undefined {
  const compiled = (text: string, quote?: typeof literal) =>
    isTemplate(text) ? compile(text, quote) : () => [text];
  const fixed = Object.fromEntries(
    Object.entries(written).filter(([key]) => key !== 'each'),
  ) as CommandOptions;
  const fills = Object.entries(fixed).flatMap(([key, value]: [string, unknown]): Fill[] => {
    const texts = [value].flat().filter((each) => typeof each === 'string');
    if (!texts.some(isTemplate)) return [];
    const templates = texts.map((text) => compiled(text));
    const asPatterns = TAKE_GLOBS.includes(key) ? texts.map((text) => compiled(text, literal)) : [];
    return [
      (options, lookUp) => {
        const filled = templates.flatMap((template) => template(lookUp)).filter(Boolean);
        if (filled.length === 0 && key === 'cwd') throw new InputError({ message: 'cwd comes out empty' });
        if (key === 'cwd') options.makesCwd = true;
        if (key === 'rename' && filled.some((pair) => !/^[^:]+:[^:]+$/.test(pair))) {
          throw new InputError({
            message: `rename cannot take ${filled.join()}`,
            mend: 'Each name must be there, and hold no colon.',
          });
        }
        if (filled.some((name) => /[*?[\\]/.test(name))) {
          const patterns = asPatterns.flatMap((template) => template(lookUp)).filter(Boolean);
          const pairs = patterns.map((pattern, at): [string, string] => [filled[at] ?? '', pattern]);
          options.patterns = [...(options.patterns ?? []), ...pairs];
        }
        Object.assign(options, { [key]: Array.isArray(value) ? filled : filled.join(' ') || undefined });
      },
    ];
  });
  for (const { name, value, place } of unread.filter((each) => isTemplate(each.value))) {
    const template = compile(value);
    fills.push((options, lookUp) => {
      const filled = template(lookUp).join(' ');
      // An empty cell leaves the command with what its stage says.
      if (filled === '' && isNeed(name)) return;
      const problem = addCommandOption(options, name, filled, place);
      if (problem) throw new InputError(problem);
    });
  }
  const shared = Object.keys(fixed).length > 0 ? fixed : undefined;
  if (fills.length === 0) return () => shared;
  return (lookUp) => {
    const options = { ...fixed };
    for (const fill of fills) fill(options, lookUp);
    return options;
  };
}

function isNeed(option: string): boolean {
  return /^(command_)?(cpus|mem|gpus|walltime)$/.test(option);
}

export function needVariablesOf({ unread = [] }: CommandDraft): string[] {
  return unread.flatMap(({ name, value }) => (isNeed(name) ? variablesIn(value) : []));
}

/** The columns of `sheets` from which a command takes its memory and its time. */
export function cellsOfNeeds({ unread = [] }: CommandDraft, sheets: Sheet[]): NeedCells | undefined {
  let cells: NeedCells | undefined;
  for (const { name, value } of unread) {
    const need = (['mem', 'walltime'] as const).find((each) => name.replace('command_', '') === each);
    const [variable] = variablesIn(value);
    for (const { file, columns } of need ? sheets : []) {
      const column = columns.find((each) => each.name === variable);
      if (need && column) (cells ??= {})[need] = { file, column: column.title };
    }
  }
  return cells;
}
