import { Command } from 'commander';
import { locateRunAndHidden } from '../control/inspect.js';
import type { Wanted } from '../control/observe/where.js';
import { confirm } from '../control/prepare/diagnostics.js';
import { resume } from '../control/resume.js';
import {
  directoryNamed,
  ID_OPTION,
  RUN_ARGUMENT,
  type Subcommand,
  tellOfHiddenRun,
  WHERE_OPTION,
} from './context.js';
import { OUTPUT_OPTION } from './report-files.js';
import { submitWith } from './submit.js';

export const resumeCommand: Subcommand = {
  settings: 'all',
  define: () =>
    new Command('resume')
      .summary('Submit what has not succeeded')
      .description(
        'Submits what has not succeeded and is not queued. Settings given here beat all earlier ones. With --infile it takes an edited file, and keeps the successes that still hold.',
      )
      .argument(...RUN_ARGUMENT)
      .option(...WHERE_OPTION)
      .option(...ID_OPTION)
      .option(
        '--reason <text>',
        'Only the failures with this reason, such as out_of_memory, or with this text in their message',
      )
      .option('--noretry', 'Leave the failures as they are, as when you only resize a pool')
      .option(...OUTPUT_OPTION),

  async run(context) {
    const { run, hidden } = locateRunAndHidden(await directoryNamed(context.command.args[0]));
    if (hidden) {
      tellOfHiddenRun(context, hidden);
      await confirm('Submit the dry run?', context.flags, context.session);
    }
    const {
      where,
      id: ids,
      reason,
      noretry,
    } = context.command.opts<{ where?: Wanted; id?: number[]; reason?: string; noretry?: true }>();
    const only = { where, ids, reason, noretry };
    return submitWith(context, context.flags, () => resume(run, context.flags, context.session, { only }));
  },
};
