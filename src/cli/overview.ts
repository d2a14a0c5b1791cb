import type { Command } from 'commander';
import { chunks } from '../common/collections.js';
import { EXAMPLES } from './submit.js';

const SAMPLE = ['#HPC mem=4G walltime=1:00:00', 'gzip a.fq', 'gzip b.fq', 'wait', 'tar cf all.tar *.fq.gz'];

export function formatExamples(): string {
  return EXAMPLES.map(([command, purpose]) => `  ${command.padEnd(46)}# ${purpose}`).join('\n');
}

/** One screen, for one who has typed only the name. */
export function formatOverview(root: Command): string {
  return [
    'Usage: slurmrunner FILE [options]',
    root.description(),
    '',
    'Its lines run side by side, and "wait" holds back what follows. In cmds.in:',
    ...SAMPLE.map((line) => `  ${line}`),
    '',
    formatExamples(),
    '',
    `Commands: ${chunks(
      root.commands.map((command) => command.name()),
      8,
    )
      .map((some) => some.join(' '))
      .join('\n          ')}`,
    'For the options: slurmrunner --help',
  ].join('\n');
}
