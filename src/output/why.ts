// The answer of `why`, in words.
import { shellAssignments } from '../common/values.js';
import { describeDuration, plural, someOf } from '../common/words.js';
import { localTime, shortCommit } from './provenance.js';
import { clip, printable, shortPath, type Style } from './style.js';
import { type AttemptOrigin, type StepReport, stepsOf, type WhyReport } from './why-json.js';

/** More commands than this are told of by their lines. */
const MOST_IN_FULL = 3;
const MOST_COMMAND_LINES = 10;

export function formatWhy(style: Style, report: WhyReport, mayBeUnseen: boolean): string {
  const { made_by: makers, steps, raw_inputs: raw = [] } = report;
  const file = printable(report.file);
  if (makers.length === 0) return formatUnmade(report, mayBeUnseen);
  const remarks = [
    !report.exists && `${file} is not there now.`,
    report.set_aside.length > 0 && `It was set aside as ${list(report.set_aside)}`,
    report.changed &&
      !report.in_use &&
      `${file} has been changed since, by hand or by a command that was not seen.`,
    report.in_use && `A running command may be writing ${file} now.`,
  ];
  const body = steps
    ? [
        `${file} was made in ${plural(steps.length, 'step')}${raw.length > 0 ? `, from ${list(raw, 12)}` : ''}.`,
        ...steps.map((step, index) => formatStep(style, step, index + 1)),
        formatVerdict(steps),
      ]
    : makers.length > MOST_IN_FULL
      ? [
          `${file} was made by ${plural(makers.length, 'command')}.`,
          ...stepsOf(makers).map((step, index) => formatStep(style, step, index + 1)),
        ]
      : makers.map((maker, index) =>
          formatMaker(style, maker, index > 0 ? `${file} was also written` : `${file} was made`),
        );
  return [...body, ...remarks].filter(Boolean).join('\n\n');
}

function formatUnmade(
  { file, exists, in_use, sheet_of, read_by: readers = [] }: WhyReport,
  mayBeUnseen: boolean,
): string {
  const name = printable(file);
  const byLine = stepsOf(readers).map(
    (step) =>
      `  ${placeOf(step)}${step.commands > 1 ? `, ${step.commands} commands` : ''}: ${clip(step.command, 80)}`,
  );
  return [
    `No command ${mayBeUnseen ? 'is known to have made' : 'made'} ${name}${exists ? '' : ', and there is no such file'}.`,
    in_use && 'A running command may be writing it now.',
    byLine.length > 0
      ? ['It is read by:', ...byLine].join('\n')
      : exists && sheet_of.length === 0 && 'No command has read it either.',
    sheet_of.length > 0 && `It gives the values of an each in ${list(sheet_of)}.`,
    mayBeUnseen &&
      exists &&
      'Some commands were not observed, and of those only the files that they name are known.',
  ]
    .filter(Boolean)
    .join('\n');
}

function formatMaker({ paint }: Style, maker: AttemptOrigin, lead: string): string {
  const { user, host, node, start, seconds, command_line: typed, state, reason } = maker;
  const verdict = {
    holds: paint.green('yes'),
    stale: paint.red('no'),
    unknown: paint.yellow('as far as can be seen'),
  };
  const took = seconds === null ? '' : `, for ${describeDuration(seconds)}`;
  return [
    paint.bold(`${lead} by ${placeOf(maker)}`),
    ...commandLines(maker.command, '  '),
    ...fields('  ', [
      ['values', shellAssignments(maker.values ?? {})],
      ['variables', variablesOf(maker)],
      ['directory', maker.directory !== '.' && maker.directory],
      ['inputs', list(maker.inputs)],
      ...toolFields(maker),
      ['ran', `${localTime(start)} on ${node}${took}${maker.accepted ? ', and was accepted as it is' : ''}`],
      ['by', user && `${user} on ${host}${typed ? `, with: ${typed}` : ''}`],
      ['commit', shortCommit(maker)],
      ['log', maker.log && shortPath(maker.log)],
    ]),
    `  ${label('holds')}${verdict[state]}${reason ? `: ${clip(reason, Infinity)}` : ''}`,
  ].join('\n');
}

function formatStep({ paint }: Style, step: StepReport, number: number): string {
  const values = Object.entries(step.values).filter(([name]) => step.commands === 1 || isTelling(step, name));
  return [
    paint.bold(`${number}. ${placeOf(step)}${step.commands > 1 ? `, ${step.commands} commands` : ''}`),
    ...commandLines(step.command, '   '),
    ...fields('   ', [
      ['values', values.map(([name, items]) => `${name}: ${list(items, 4)}`).join('; ')],
      ['variables', variablesOf(step)],
      ...toolFields(step),
      ['made', list(step.outputs, 3)],
    ]),
  ].join('\n');
}

/** A sheet has many columns. The first names its rows, and the command names those that matter. */
function isTelling({ values, command }: StepReport, name: string): boolean {
  return Object.keys(values)[0] === name || new RegExp(`\\$\\{?${name}\\b`).test(command);
}

function formatVerdict(steps: StepReport[]): string {
  const numbersOf = (key: 'stale' | 'unknown') =>
    steps.flatMap((step, index) => (step[key] > 0 ? index + 1 : []));
  const [stale, unknown] = [numbersOf('stale'), numbersOf('unknown')];
  const commits = [...new Set(steps.flatMap((step) => step.commits))].map((each) =>
    each.replace(/^(\w{7})\w+/, '$1'),
  );
  return [
    commits.length > 0 && `They ran at the commit${commits.length > 1 ? 's' : ''} ${someOf(commits)}.`,
    stale.length > 0 && `Step ${someOf(stale)} ${stale.length > 1 ? 'are' : 'is'} out of date.`,
    unknown.length > 0 && `Step ${someOf(unknown)} cannot be vouched for.`,
    stale.length + unknown.length === 0 && 'Every step still holds.',
  ]
    .filter(Boolean)
    .join(' ');
}

type Field = [name: string, text: string | false | null | undefined];

function toolFields({ programs, container, modules = [], conda_env }: AttemptOrigin | StepReport): Field[] {
  return [
    ['programs', list(programs, 12)],
    ['container', container],
    ['modules', modules.join(', ')],
    ['conda', conda_env],
  ];
}

function fields(indent: string, all: Field[]): string[] {
  return all.flatMap(([name, text]) => (text ? indent + label(name) + clip(text, Infinity) : []));
}

function label(name: string): string {
  return name.padEnd(11);
}

function variablesOf({ variables = {} }: AttemptOrigin | StepReport): string {
  return Object.entries(variables)
    .map(([name, value]) => `${name}=${value}`)
    .join(', ');
}

function placeOf({ infile, line, jobname }: AttemptOrigin | StepReport): string {
  return `${clip(jobname, 40)} (${clip(infile, 100)}${line ? `:${line}` : ''})`;
}

function commandLines(command: string, indent: string): string[] {
  const lines = printable(command.slice(0, 4000)).split('\n');
  const shown =
    lines.length > MOST_COMMAND_LINES ? [...lines.slice(0, MOST_COMMAND_LINES - 1), '...'] : lines;
  return shown.map((line, index) => `${indent}${index === 0 ? '$' : '>'} ${line}`);
}

function list(items: string[], most = 8): string {
  return printable(someOf(items, most));
}
