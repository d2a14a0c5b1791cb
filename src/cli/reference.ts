// The man page and docs/settings.md, both made from the table of settings when the package is built.
import type { Option } from 'commander';
import { groupBy } from '../common/collections.js';
import { helpOf, synopsisOf } from '../settings/describe.js';
import { GROUPS, type Key, type Row, type Scope } from '../settings/table.js';
import { buildProgram } from './program.js';
import { EXAMPLES } from './submit.js';

const EXIT_STATUSES = [
  ['0', 'Done as asked. For --local, --here, --wait and wait: the run succeeded.'],
  ['1', 'The run ended without success.'],
  ['2', 'Bad usage, config or infile. Nothing was submitted or run.'],
  ['3', 'The scheduler is missing, refused or did not answer.'],
  ['124', 'The timeout of wait has passed. The run goes on.'],
  ['130, 143', 'Interrupted.'],
];

const INFILE =
  'One shell command a line. A line ending in \\, &&, || or | continues. After a line "wait", commands start only when all before it have succeeded. ' +
  '"newnode" ends a batch. "#HPC key=value" sets an option for the commands after it, and "#TASK key=value" for the next one.';

export function manPage(): string {
  const { root } = buildProgram();
  const roff = (text: string) =>
    text
      .replaceAll('\\', '\\e')
      .replaceAll('-', '\\-')
      .replace(/^(?=['.])/gm, '\\&');
  const item = ([term = '', meaning = '']: string[]) => `.TP\n\\fB${roff(term)}\\fR\n${roff(meaning)}`;
  const option = (each: Option) => item([each.flags, root.createHelp().optionDescription(each)]);
  const subcommands = root.commands.map((command) => {
    const own = command.options.filter(({ helpGroupHeading }) => !helpGroupHeading);
    return [
      item([`${command.name()} ${command.usage()}`, command.description()]),
      ...(own.length > 0 ? ['.RS', ...own.map(option), '.RE'] : []),
    ];
  });
  const groups = [
    ...groupBy(root.options, ({ helpGroupHeading }) => helpGroupHeading?.slice(0, -1) ?? 'General'),
  ];
  return [
    `.TH SLURMRUNNER 1 "" "slurmrunner ${root.version()}"\n.ad l`,
    '.SH NAME\nslurmrunner \\- run a file of shell commands on a cluster',
    `.SH SYNOPSIS\n.nf\n${roff(`slurmrunner ${root.usage().replace(/\n +/, '\n')}`)}\n.fi`,
    `.SH DESCRIPTION\n${roff(root.description())}\n${roff('pbsrunner is slurmrunner with --scheduler pbs; mcerunner and parallelrunner are slurmrunner with --local.')}`,
    `.SH INFILE\n${roff(INFILE)}`,
    '.SH COMMANDS',
    ...subcommands.flat(),
    '.SH OPTIONS',
    ...groups.flatMap(([group, options]) => [`.SS ${group}`, ...options.map(option)]),
    '.SH EXAMPLES',
    ...EXAMPLES.map(item),
    '.SH EXIT STATUS',
    ...EXIT_STATUSES.map(item),
    `.SH FILES\n${item(['$XDG_CONFIG_HOME/slurmrunner/config.yml', "The user's own settings, beneath all others."])}\n`,
  ].join('\n');
}

const IN_INFILE: Record<Scope, string> = {
  invocation: 'no',
  run: 'at the top',
  stage: '`#HPC`',
  command: '`#HPC`, `#TASK`',
};

/** The generated part of docs/settings.md. */
export function settingsTables(): string {
  const cell = (text: string) => text.replace(/[|<[*]/g, '\\$&');
  const line = ([key, row]: [string, Row]) => {
    const flag = `\`${synopsisOf(key as Key)}\``;
    const choices = row.kind.choices ? `. One of \`${row.kind.choices.join('`, `')}\`` : '';
    const aliases = row.aliases ? `. Also \`${row.aliases.join('`, `')}\`` : '';
    return `| ${flag} | ${IN_INFILE[row.scope]} | ${cell(helpOf(row))}${choices}${aliases} |`;
  };
  const tables = Object.entries(GROUPS).map(([group, rows]) =>
    [
      `## ${group}`,
      '',
      '| Setting | In an infile | Meaning |',
      '| --- | --- | --- |',
      ...Object.entries<Row>(rows)
        .filter(([, { hide }]) => hide !== 'help')
        .map(line),
    ].join('\n'),
  );
  const statuses = [
    '## Exit status',
    '',
    '| Status | Meaning |',
    '| --- | --- |',
    ...EXIT_STATUSES.map((row) => `| ${row.join(' | ')} |`),
  ];
  return `${[...tables, statuses.join('\n')].join('\n\n')}\n`;
}
