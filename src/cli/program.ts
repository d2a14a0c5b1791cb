import { type Command, Option } from 'commander';
import { cancelCommand } from './cancel.js';
import { cleanCommand } from './clean.js';
import { completionCommand } from './completion.js';
import type { Subcommand } from './context.js';
import { describeSettings } from './flags.js';
import { shortenHelp } from './help.js';
import { limitsCommand } from './limits.js';
import { logsCommand } from './logs.js';
import { formatExamples } from './overview.js';
import { reportCommand } from './report.js';
import { resumeCommand } from './resume.js';
import { runsCommand } from './runs.js';
import { showCommand } from './show.js';
import { statusCommand } from './status.js';
import { submitCommand } from './submit.js';
import { updateCommand } from './update.js';
import { waitCommand } from './wait.js';
import { whyCommand } from './why.js';

/** Set by the bundler. */
declare const VERSION: string;

const SUBCOMMANDS = [
  updateCommand,
  statusCommand,
  waitCommand,
  logsCommand,
  showCommand,
  resumeCommand,
  cancelCommand,
  reportCommand,
  whyCommand,
  runsCommand,
  cleanCommand,
  limitsCommand,
  completionCommand,
];

export interface Program {
  root: Command;
  handlers: Map<Command, Subcommand>;
}

export function buildProgram(): Program {
  const handlers = new Map<Command, Subcommand>();
  const build = (subcommand: Subcommand) => {
    const command = subcommand
      .define()
      .exitOverride()
      .helpCommand(false)
      .configureHelp({ minWidthToWrap: 30 });
    handlers.set(command, subcommand);
    const { settings } = subcommand;
    if (settings === 'all') shortenHelp(command);
    return settings ? describeSettings(command, settings === 'all' ? undefined : settings) : command;
  };
  const root = build(submitCommand).enablePositionalOptions().version(VERSION);
  root.addOption(new Option('--local', 'Run the commands on this machine').helpGroup('Scheduler:'));
  root.addOption(new Option('--nolocal', 'Submit a run that has been local so far').helpGroup('Scheduler:'));
  root.addOption(
    new Option('--here', 'Run them in the Slurm allocation that you are in').helpGroup('Scheduler:'),
  );
  for (const subcommand of SUBCOMMANDS) root.addCommand(build(subcommand));
  root.addHelpText(
    'after',
    `\nEvery setting is also a config key, and most are #HPC keys.\n\nExamples:\n${formatExamples()}`,
  );
  return { root, handlers };
}
