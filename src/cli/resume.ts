import { Command } from 'commander';
import { confirm } from '../control/prepare/diagnostics.js';
import { resume } from '../control/resume.js';
import { namedRun, RUN_ARGUMENT, type Subcommand } from './context.js';
import { submitWith } from './submit.js';

export const resumeCommand: Subcommand = {
  settings: 'all',
  define: () =>
    new Command('resume')
      .summary('Submit what has not succeeded')
      .description(
        'Submits what has not succeeded and is not queued. Settings given here beat all earlier ones. With --infile it takes an edited file, and keeps the successes that still hold.',
      )
      .argument(...RUN_ARGUMENT),

  async run(context) {
    const run = await namedRun(context, () => confirm('Submit the dry run?', context.flags, context.session));
    return submitWith(context, context.flags, () => resume(run, context.flags, context.session));
  },
};
