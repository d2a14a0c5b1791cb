// A script for a job array runs whole for each index. Advice on its lines one by one would make it run once, so it gets
// one piece of advice for all of them.
import { readFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { firstOf, unique } from '../../common/collections.js';
import { type Problem, tolerantly } from '../../common/errors.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { MOST_CHARACTERS, parseShell } from '../../shell/tree.js';
import { type ArrayDirective, arrayDirectiveIn } from '../foreign-directives.js';
import { MAX_COMMANDS } from '../limits.js';
import { mayEndInChange } from '../shell/changes.js';
import { needsOf, variablesAmong } from '../shell/names.js';
import { readStatements, type Statement } from '../statements.js';

export const OF_AN_ARRAY = /^(SLURM_ARRAY_TASK_ID|PBS_ARRAY_INDEX|PBS_ARRAYID|SGE_TASK_ID|LSB_JOBINDEX)$/;
/** What else a scheduler tells the tasks of an array. */
export const ABOUT_AN_ARRAY =
  /\b(SLURM_ARRAY_(?:JOB_ID|TASK_(?:COUNT|MIN|MAX|STEP))|PBS_ARRAY_ID|SGE_TASK_(?:FIRST|LAST|STEPSIZE)|LSB_JOBINDEX_END)\b/;
const INDEX = new RegExp(String.raw`\$\{?${OF_AN_ARRAY.source.slice(1, -1)}\b\}?`, 'g');

/** The ways to print one line of a file, without their quotes, and with `@` for the index. */
const PICKS = [
  /sed -n (?:-e )?@ ?p (?:< ?)?([\w./-]+)/,
  /sed @q;d (?:< ?)?([\w./-]+)/,
  /awk NR ?== ?@(?: ?\{ ?print ?\})? (?:< ?)?([\w./-]+)/,
  /head -(?:n ?)?@ ([\w./-]+) ?\| ?tail -(?:n ?)?1/,
].map(({ source }) => source);
const PICK = new RegExp(PICKS.join('|'));
const ASSIGNED_PICK = new RegExp(String.raw`^(\w+)=(?:\$\(|\x60) ?(?:${PICK.source}) ?[)\x60](?: #.*)?$`);

/** Its tasks had a job each, and what the script asks for is meant for one of them. */
const ONE_A_JOB = '#HPC commands_per_node=1 procs=1';

interface ArrayScript {
  directive?: Statement & ArrayDirective & { otherLines: string[] };
  /** The lines that run. */
  body: Statement[];
  /** Those of them that read the index. */
  readers: Statement[];
}

/** If the text is such a script, all that was said of its lines goes. What still holds comes back once it is converted. */
export function replaceWithArrayAdvice(
  content: string,
  source: string,
  cwd: string,
  diagnostics: Diagnostics,
): void {
  const script = content.length <= MOST_CHARACTERS ? findArrayScript(content, source) : undefined;
  const { line, text } = script?.directive ?? script?.readers[0] ?? {};
  if (!script || line === undefined) return;
  const bodyStart = script.body[0]?.line ?? Infinity;
  const isCovered = (at = 0) => at === line || at >= bodyStart || (at === 1 && content.startsWith('#!'));
  const isOther = ({ place }: Problem) => place?.source !== source || !isCovered(place.line);
  const isError = !diagnostics.errors.every(isOther);
  diagnostics.errors = diagnostics.errors.filter(isOther);
  diagnostics.warnings = diagnostics.warnings.filter(isOther);
  diagnostics.hints = diagnostics.hints?.filter(isOther);
  (isError ? diagnostics.errors : diagnostics.warnings).push({
    place: { source, line, text },
    message: 'this is the script of a job array, but here each line would run once, in a shell of its own',
    mend: howToConvert(script, content, cwd),
  });
}

/** For one line that reads the index, in a file that is an infile otherwise. */
export function eachForArrayLine(text: string): string {
  const file = pickedFileIn(PICK.exec(simplified(text)));
  return file
    ? `For a command for each line of that file, write #TASK each=LINE from ${file} above the command, which reads "$LINE".`
    : 'For a command for each number, write #TASK each=i in {1..9} above the command, which reads $i.';
}

export function valueInPlaceOf(variable: string): string {
  return `Write ${variable.endsWith('_ID') ? 'a fixed name' : 'the number itself'} in place of $${variable}.`;
}

function findArrayScript(content: string, source: string): ArrayScript | undefined {
  const statements = [...readStatements(content, source, [])];
  const body = statements.filter(({ kind }) => kind === 'command' || kind === 'wait');
  const firstLine = body[0]?.line ?? 0;
  const isInfile = statements.some(
    ({ kind, line, text }) =>
      kind === 'task' || (kind === 'hpc' && (line > firstLine || /\beach\s*=/.test(text))),
  );
  if (isInfile || body.length === 0) return undefined;
  const directive = firstOf(statements, (statement) => {
    const array = statement.kind === 'comment' ? arrayDirectiveIn(statement.text) : undefined;
    return array && { ...statement, ...array };
  });
  const readers = body.filter(({ text }) => indexReadBy(text));
  const isForOthers = ({ text }: Statement) => mayEndInChange(text) || PICK.test(simplified(text));
  const isScript =
    directive ?? (readers.some(isForOthers) || (content.startsWith('#!') && readers.length > 0));
  return isScript ? { directive, body, readers } : undefined;
}

function howToConvert(script: ArrayScript, content: string, cwd: string): string {
  const { directive, body, readers } = script;
  const list = listReadBy(script, cwd);
  const index = firstOf(readers, ({ text }) => indexReadBy(text)) ?? directive?.variable;
  const kept = list ? body.filter((each) => each !== readers[0]) : body;
  const each = list ? `${list.name} from ${list.file}` : `${index} in ${wordsFor(directive?.indices)}`;
  const needsBraces = !list || kept.length > 1;
  // Programs find the index in their environment.
  const opening = ['{ set -e', ...(list ? [] : [`export ${index}`])];
  const above = [
    ...(directive?.otherLines ?? []),
    ONE_A_JOB,
    ...(directive?.throttle ? [`#HPC max_concurrent=${directive.throttle}`] : []),
    `#TASK each=${each}`,
    ...(needsBraces ? opening : []),
  ];
  const removed = [directive?.line ?? [], list?.line ?? []].flat();
  const lastLine = content.trimEnd().split('\n').length;
  return [
    [`Write these lines above line ${kept[0]?.line}:`, ...above].join('\n  '),
    !list && !directive && 'Put the last index in place of N.',
    list &&
      !directive &&
      `That takes every line of ${list.file}, so take out any that the array left out, such as a header.`,
    needsBraces && `Write a line with } below line ${lastLine}.`,
    kept.length > 1 &&
      'Under set -e, a line that fails ends the command. Put || true after one that may fail.',
    ...unique(body.flatMap(({ text }) => ABOUT_AN_ARRAY.exec(text)?.[0] ?? [])).map(valueInPlaceOf),
    removed.length > 0 && `Remove ${removed.length > 1 ? 'lines' : 'line'} ${removed.join(' and ')}.`,
  ]
    .filter(Boolean)
    .join('\n');
}

/** The file that the script goes through line by line, if that is all that it does with its index. */
function listReadBy({ directive, body, readers }: ArrayScript, cwd: string) {
  const [reader, ...others] = readers;
  const [, name, ...files] = ASSIGNED_PICK.exec(simplified(reader?.text ?? '')) ?? [];
  const file = pickedFileIn(['', ...files]);
  if (!reader || !name || !file || others.length > 0 || body.length === 1) return undefined;
  const hasMoved = body.some(
    ({ line, text }) =>
      line < reader.line && /\b(cd|pushd)\s(?!"?\$\{?\w+_(SUBMIT_DIR|O_WORKDIR)\}?"?\s*$)/.test(text),
  );
  const [, last] = /^1-(\d+)$/.exec(directive?.indices ?? `1-${MAX_COMMANDS}`) ?? [];
  const lines = tolerantly(() => readFileSync(resolve(cwd, file), 'utf8').trimEnd().split('\n').length) ?? 0;
  return !hasMoved && lines <= Number(last) ? { name, file, line: reader.line } : undefined;
}

function indexReadBy(text: string): string | undefined {
  const script = /_(TASK_ID|ARRAY_?I|JOBINDEX)/.test(text) ? parseShell(text) : undefined;
  return script && variablesAmong(needsOf(script)).find((name) => OF_AN_ARRAY.test(name));
}

function simplified(text: string): string {
  return text.replace(INDEX, '@').replace(/["']/g, '').replace(/\s+/g, ' ').trim();
}

/** Each of the `PICKS` has a group for its file. */
function pickedFileIn(match: (string | undefined)[] | null): string | undefined {
  return match?.slice(1).find(Boolean);
}

/** `1-9:2,20` gives `{1..9..2} 20`. */
function wordsFor(indices = '1-N'): string {
  return indices
    .split(',')
    .map((range) => (range.includes('-') ? `{${range.replace(/[-:]/g, '..')}}` : range))
    .join(' ');
}
