// Ways in which a swept command and its values do not go together.
import type { SyntaxNode } from 'unbash';
import { unique } from '../../common/collections.js';
import { InputError, type Place, type Problem } from '../../common/errors.js';
import { isJobVariable } from '../../common/job-variables.js';
import { ONE_LINER, STDIN } from '../../common/text-file.js';
import { itemsOf } from '../../common/values.js';
import type { Definitions } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Given } from '../../settings/table.js';
import { parseShell } from '../../shell/tree.js';
import { needsOf, variablesAmong } from '../shell/names.js';
import { allowedToBeEmptyIn, codeIn, hiddenFromCodeIn, pastedInto, unquotedIn } from '../shell/uses.js';
import { variablesIn } from '../../shell/tree.js';
import { assignmentsFor } from '../variables/definitions.js';
import { looksLikeData } from './header.js';
import type { Source } from './sources.js';
import type { Sheet } from './table.js';
import { unreadValuesAdvice } from './unread-values.js';
import leven from 'leven';

export interface SweptCommand {
  place: Required<Place>;
  /** Its `#TASK` values and `each` lines. */
  directives: string;
  given: Given;
  /** The variables that it had before these sources were read. */
  known?: string[];
  /** The infile's variables that it names. */
  definitions?: Definitions;
}

/** Throws if it reads a column that gives no variable. */
export function validateSweptCommand(
  command: SweptCommand,
  sources: Source[],
  diagnostics: Diagnostics,
): void {
  const script = parseShell(command.place.text);
  if (!script) return;
  const { warnings, errors, hints } = new Review(command, script, sources);
  for (const warning of warnings.values()) diagnostics.warnings.push({ place: command.place, ...warning });
  for (const error of errors) diagnostics.errors.push({ place: command.place, ...error });
  for (const hint of hints) (diagnostics.hints ??= []).push({ place: command.place, ...hint });
}

class Review {
  /** One for each variable at most, by its name. */
  readonly warnings = new Map<string, Problem>();
  readonly errors: Problem[] = [];
  readonly hints: Problem[] = [];
  private readonly names: string[];
  private readonly inText: string[];
  /** In its text or in its directives. */
  private readonly read: Set<string>;
  private readonly written: string;

  constructor(
    private readonly command: SweptCommand,
    private readonly script: SyntaxNode,
    private readonly sources: Source[],
  ) {
    this.names = unique([...(command.known ?? []), ...sources.flatMap(({ names }) => names)]);
    this.inText = variablesAmong(needsOf(script));
    const assignments = assignmentsFor(command.place.text, command.definitions);
    this.read = new Set([...this.inText, ...variablesIn([command.directives, ...assignments].join('\n'))]);
    this.written = `${command.place.text}\n${command.directives}`;
    const sheets = unique(sources.flatMap(({ sheet }) => sheet ?? []));
    for (const sheet of sheets) this.checkTitles(sheet);
    this.checkSpelling();
    this.checkCode();
    this.checkValues();
    for (const sheet of sheets) this.checkHeader(sheet);
    if (this.warnings.size > 0) return;
    const readsNothing = !this.names.some((name) => this.read.has(name)) && !this.read.has('SLURMRUNNER_ID');
    if (command.place.source === ONE_LINER && readsNothing) this.checkOneLiner(sheets);
    else this.checkUnread(sheets);
  }

  private warn(variable: string, message: string, mend: string): void {
    if (!this.warnings.has(variable)) this.warnings.set(variable, { message, mend });
  }

  /** `${sample-id}` is valid shell, and means something else. */
  private checkTitles({ columns, file }: Sheet): void {
    const written = this.written.toLowerCase();
    for (const { title, name, problem } of columns) {
      const bare = title.replace(/^#\s*/, '');
      const typed = [`$${bare}`, `\${${bare}}`].find((form) => bare && written.includes(form.toLowerCase()));
      if (problem && (typed ?? (this.read.has(name) && !this.names.includes(name)))) {
        throw new InputError(problem);
      }
      if (!typed || bare.startsWith(name)) continue;
      const message = `the shell does not read ${typed} as one name`;
      this.warn(variablesIn(typed)[0] ?? name, message, `The column ${title} of ${file} is \${${name}}`);
    }
  }

  private checkSpelling(): void {
    const { names } = this;
    const { given, definitions } = this.command;
    const others = { ...process.env, ...given.env, ...definitions };
    for (const variable of this.inText) {
      if (names.includes(variable) || variable in others || isJobVariable(variable)) continue;
      const isNear = (name: string) =>
        leven(name.toLowerCase(), variable.toLowerCase()) <= (name.length > 4 ? 2 : name.length > 1 ? 1 : 0);
      const joined = names.find((name) => variable.startsWith(`${name}_`));
      const meant = joined
        ? `\${${joined}}${variable.slice(joined.length)}`
        : names.filter(isNear).map((name) => `$${name}`)[0];
      if (meant) this.warn(variable, `each sets no $${variable}`, `Did you mean ${meant}?`);
    }
  }

  private checkCode(): void {
    for (const { runner, words } of codeIn(this.script)) {
      const name = pastedInto(words).find((each) => this.names.includes(each));
      if (!name) continue;
      this.warn(
        name,
        `$${name} is pasted into the code of ${runner}, which would run a $(...) or a ; in its value`,
        runner === 'eval'
          ? `Leave eval out, or put single quotes round "$${name}".`
          : asArgument(runner, name),
      );
    }
    const hidden = hiddenVariableWarning(this.script, this.written, this.names);
    if (hidden) this.warn(hidden.name, hidden.message, hidden.mend);
  }

  private checkValues(): void {
    const unquoted = new Set(unquotedIn(this.script));
    const chosen = this.command.directives.matchAll(/\$\{(\w+)(?:\[@\])?:[-+]/g);
    const mayBeEmpty = new Set([...allowedToBeEmptyIn(this.script), ...[...chosen].map(([, name]) => name)]);
    const withoutIndex = this.written.replace(/\$\{[#!]?\w+\[/g, '');
    const alone = new Set(variablesIn(withoutIndex).filter((name) => this.read.has(name)));

    for (const { names, rows, sheet, kept, holdsArguments } of this.sources) {
      for (const [column, name] of names.entries()) {
        if (!this.read.has(name)) continue;
        const cells = rows.map((row) => row[column]);
        const isList = Array.isArray(cells[0]);
        const differing =
          isList && alone.has(name) && cells.map(itemsOf).find((items) => new Set(items).size > 1);
        if (differing) {
          const message = `$${name} is only the first of a group's cells, which differ: ${unique(differing).slice(0, 3).join(', ')}`;
          this.warn(name, message, `Write "\${${name}[@]}" for all of them, or group the rows by ${name}.`);
        }
        const odd = unquoted.has(name) && cells.flat().find((cell) => /[\s*?[]/.test(cell ?? ''));
        if (odd && holdsArguments?.()) {
          const message = `$${name} has no quotes round it, so each word of ${JSON.stringify(odd)} is an argument`;
          this.hints.push({ message, mend: `If a line is one value, write "$${name}"` });
        } else if (odd) {
          const message = `$${name} has no quotes round it, so the shell would split or expand ${JSON.stringify(odd)}`;
          this.warn(name, message, `Write "${isList && !alone.has(name) ? `\${${name}[@]}` : `$${name}`}"`);
        }
        const empty = mayBeEmpty.has(name) ? undefined : kept?.find((row) => row[column] === '');
        if (empty && sheet) {
          const message = `this command reads $${name}, which is empty on line ${sheet.lines.get(empty)} of ${sheet.file}`;
          const allowed = isList ? `\${${name}[@]:-}` : `\${${name}:-}`;
          this.warn(
            name,
            message,
            `Fill that cell in, or remove its row. If it may be empty, write ${allowed}`,
          );
        }
      }
    }
  }

  private checkHeader({ columns, names, file }: Sheet): void {
    const titles = columns.map(({ title }) => title);
    // With no title that the command reads, nothing has shown that spaces separate the cells.
    const cells = titles.length === 1 ? titles.join('').split(/\s+/) : titles;
    if (names.some((name) => this.read.has(name)) || !looksLikeData(cells)) return;
    const given = cells.length === 1 ? 'NAME' : cells.map((_, at) => `c${at + 1}`).join();
    this.warn(
      '',
      `the first row of ${file} looks like data, but is taken for its header, so it makes no command`,
      `For a table with no header, name its columns: each=${given} from ${file === STDIN ? '-' : file}`,
    );
  }

  private checkOneLiner(sheets: Sheet[]): void {
    const { isError, ...advice } = unreadValuesAdvice(this.command.place.text, this.names);
    if (isError) this.errors.push(advice);
    else if (sheets.length > 0) this.checkUnread(sheets);
    else this.warnings.set('', advice);
  }

  private checkUnread(sheets: Sheet[]): void {
    const { text } = this.command.place;
    const unread = sheets.find(({ names }) => !names.some((name) => this.read.has(name)));
    if (unread) {
      const header = unread.names.map((name) => `$${name}`).join(' ');
      this.warn(
        '',
        `this command reads no column of ${unread.file}, whose header gives ${header}`,
        howToRead(unread.names, text),
      );
    }
    const quoted = this.names.find(
      (name) => !this.read.has(name) && new RegExp(`'[^']*\\$\\{?${name}\\b`).test(text),
    );
    if (quoted && !sheets.some(({ names }) => names.includes(quoted))) {
      this.warn('', `this command does not read $${quoted}`, howToRead([quoted], text));
    }
  }
}

function howToRead(columns: string[], text: string): string {
  const braced = columns.find((name) => text.includes(`{${name}}`) && !text.includes(`\${${name}}`));
  if (braced) return `Write \${${braced}} in place of {${braced}}.`;
  const quoted = columns.find((name) => variablesIn(text).includes(name));
  if (quoted) {
    return `The shell sees no variable between single quotes. Pass it to the program as an argument of its own: "$${quoted}"`;
  }
  const ofList =
    columns.length === 1
      ? '\nFor a plain list, whose first line is a value too, write each=NAME from FILE'
      : '';
  return `Check that the first row names the columns, and that this each is meant for this command. A script sees only its arguments.${ofList}`;
}

/** For `bash -c 'echo $x'`, where `x` is one of the `names` that are not exported. */
export function hiddenVariableWarning(script: SyntaxNode, text: string, names: string[]) {
  const hidden = hiddenFromCodeIn(script, text, names);
  if (!hidden) return undefined;
  const { runner, name } = hidden;
  return {
    name,
    message: `${runner} does not see $${name}, which is not exported`,
    mend: asArgument(runner, name),
  };
}

function asArgument(runner: string, name: string): string {
  return `Pass it as an argument: ${runner} '... "$1"' _ "$${name}"`;
}
