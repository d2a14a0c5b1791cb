import type { Command, Option } from 'commander';

/** What most people need. The others are behind --help-all. */
const COMMON = [
  ...[
    '--nosubmit',
    '--local',
    '--here',
    '--wait',
    '--workers',
    '--each',
    '--procs',
    '--outdir',
    '--configfile',
    '--json',
  ],
  ...['--command_cpus', '--command_mem', '--command_walltime', '--partition', '--account'],
];

/** For a command that takes every setting. */
export function shortenHelp(command: Command): void {
  let showsAll = false;
  const isCommon = ({ long = '', helpGroupHeading }: Option) => !helpGroupHeading || COMMON.includes(long);
  const usual = command.createHelp();
  command
    .option('--help-all', 'Show every option')
    .on('option:help-all', () => {
      showsAll = true;
      command.help();
    })
    .configureHelp({
      ...command.configureHelp(),
      visibleOptions: (shown) => usual.visibleOptions(shown).filter((option) => showsAll || isCommon(option)),
      groupItems: (all, visible, headingOf) =>
        usual.groupItems(all, visible, (item) =>
          showsAll || !('long' in item) ? headingOf(item) : 'Options:',
        ),
    });
}
