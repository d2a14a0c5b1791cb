import { chunks } from '../../common/collections.js';
import { SchedulerError } from '../../common/errors.js';
import { ask, type Transport, wordsOf } from '../transport.js';
import { queryCall } from './environment.js';

const IDS_AT_ONCE = 2000;

export async function cancelJobs(transport: Transport, ids: string[], cluster?: string): Promise<void> {
  for (const some of chunks(ids, IDS_AT_ONCE)) {
    const reply = await transport.call(queryCall(['scancel', ...some], cluster));
    const tooLate = /Invalid job id|already completing or completed/.test(reply.stderr);
    if (reply.exitCode !== 0 && !tooLate) throw new SchedulerError(`scancel failed: ${wordsOf(reply)}`);
  }
}

/**
 * Spares those that have started. `scancel --state=PENDING` will not do: asked for one task of an array,
 * Slurm 22.05 cancels all its pending tasks. So hold them, and cancel those that are still pending then.
 */
export async function cancelPending(transport: Transport, ids: string[], cluster?: string): Promise<void> {
  if (ids.length === 0) return;
  for (const some of chunks(ids, IDS_AT_ONCE)) {
    await transport.call(queryCall(['scontrol', 'hold', some.join(',')], cluster));
  }
  const squeue = ['squeue', '--noheader', '--all', '--array', '--states=PENDING', '--format=%i'];
  const pending = await ask(transport, queryCall([...squeue, `--user=${await transport.user()}`], cluster));
  const named = new Set(ids);
  const isNamed = (id: string) => named.has(id) || named.has(id.replace(/_.*/, ''));
  await cancelJobs(transport, pending.split(/\s+/).filter(isNamed), cluster);
}
