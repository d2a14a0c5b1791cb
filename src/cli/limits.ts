import { Command } from 'commander';
import { siteLimits } from '../control/inspect.js';
import { formatLimits } from '../output/limits.js';
import { styleOf } from '../output/style.js';
import { stack } from '../settings/layers.js';
import { EXIT, print, printJson, type Subcommand } from './context.js';

export const limitsCommand: Subcommand = {
  settings: ['configfile', 'json', 'scheduler', 'connect', 'clusters'],
  define: () => new Command('limits').description('Show what the cluster has, and what you may ask of it'),

  async run({ implied, flags, session }) {
    const limits = await siteLimits(stack(implied, flags), session);
    if (flags.given.json) printJson(limits);
    else print(formatLimits(styleOf(process.stdout), limits));
    return EXIT.done;
  },
};
