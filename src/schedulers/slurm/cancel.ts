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
  const control = async (verb: string, all: string[]) => {
    for (const some of chunks(all, IDS_AT_ONCE)) {
      await transport.call(queryCall(['scontrol', verb, some.join(',')], cluster));
    }
  };
  await control('uhold', ids);
  const squeue = ['squeue', '--noheader', '--all', '--array', '--format=%i %T'];
  const queued = await ask(transport, queryCall([...squeue, `--user=${await transport.user()}`], cluster));
  const named = new Set(ids);
  const idsIn = (state: string) =>
    [...queued.matchAll(new RegExp(`^(\\S+) ${state}$`, 'gm'))]
      .map(([, id = '']) => id)
      .filter((id) => named.has(id) || named.has(id.replace(/_.*/, '')));
  await cancelJobs(transport, idsIn('PENDING'), cluster);
  // The hold would catch one of these if it were requeued.
  await control('release', idsIn('RUNNING'));
}
