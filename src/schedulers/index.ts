import type { Settings } from '../settings/table.js';
import { Here } from './here/index.js';
import { Local, type LocalHost } from './local/index.js';
import { detectFlavor, Pbs } from './pbs/index.js';
import { GridEngine } from './sge/index.js';
import { Slurm } from './slurm/index.js';
import type { Transport } from './transport.js';
import type { Scheduler } from './types.js';

export async function createScheduler(
  settings: Settings,
  transport: Transport,
  host: LocalHost,
): Promise<Scheduler> {
  switch (settings.scheduler) {
    case 'slurm':
      return new Slurm(transport, settings);
    case 'pbs':
      return new Pbs(transport, settings.pbs_flavor ?? (await detectFlavor(transport)));
    case 'sge':
      return new GridEngine(transport);
    case 'here':
      return new Here(transport);
    case 'local':
      return new Local(host);
  }
}
