import { Command } from 'commander';
import { InputError } from '../common/errors.js';
import type { Wanted } from '../control/observe/where.js';
import { update } from '../control/update.js';
import { withConfigFiles } from '../settings/config.js';
import { addSetting } from '../settings/layers.js';
import { addNames, ID_OPTION, type Subcommand, WHERE_OPTION } from './context.js';
import { SECOND_INFILE } from './flags.js';
import { OUTPUT_OPTION } from './report-files.js';
import { submitWith } from './submit.js';

interface Options {
  force?: string[] | true;
  until?: string[];
  where?: Wanted;
  id?: number[];
  accept?: true;
  forget?: string[];
}

export const updateCommand: Subcommand = {
  settings: 'all',
  define: () =>
    new Command('update')
      .usage('FILE [NAME=value ...] [options]')
      .summary('Run what is new or out of date')
      .description(
        'Starts a run of the infile, or goes on with its latest: runs what has not succeeded, what a change affects, and all that depends on those. With --nosubmit it says what would run, and why.',
      )
      .argument('[file]', 'the infile')
      .option('--force [jobname]', 'Run this jobname again, or everything (repeatable)', addNames)
      .option('--until <jobname>', 'Run only this jobname and what it needs (repeatable)', addNames)
      .option('--forget <NAME>', "Drop a NAME=value that was given earlier, and take the infile's", addNames)
      .option(...WHERE_OPTION)
      .option(...ID_OPTION)
      .option(...OUTPUT_OPTION)
      .option(
        '--accept',
        'Take out-of-date results as they are; with --until, --where or --id, take those commands as done',
      ),

  async run(context) {
    const { command, flags, implied, session } = context;
    const { force, until, where, id: ids, accept, forget } = command.opts<Options>();
    for (const word of command.args) {
      const place = { source: word };
      const problem = flags.given.infile ? SECOND_INFILE : addSetting(flags, 'infile', word, place);
      if (problem) throw new InputError(problem);
    }
    const options = { force: force === true ? [] : force, until, where, ids, accept, forget };
    return submitWith(context, await withConfigFiles(flags), () => update(flags, options, session, implied));
  },
};
