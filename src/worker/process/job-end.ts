import { execFile } from 'node:child_process';
import { promisify } from 'node:util';
import { readProc, readProcess } from '../../common/processes.js';
import type { Settings } from '../../settings/table.js';
import { toSeconds } from '../../settings/units.js';

/** When the scheduler will end this job, in milliseconds. Infinite if nobody knows. */
export async function jobEnd({ scheduler, walltime }: Settings, jobId?: string): Promise<number> {
  const said =
    scheduler === 'slurm' && jobId ? Number(process.env.SLURM_JOB_END_TIME ?? (await askSlurm(jobId))) : 0;
  if (said > 0) return said * 1000;
  const seconds = scheduler === 'local' ? 0 : toSeconds(walltime ?? '0');
  // This process began as the job's script, which may have spent a while on its prologue.
  const age = parseFloat(readProc('uptime')) - (readProcess(process.pid)?.started ?? NaN) / 100;
  const started = Date.now() - (age || 0) * 1000;
  return seconds > 0 ? started + seconds * 1000 : Infinity;
}

/** Before 23.02 Slurm does not export it. Its answer also has the partition's limit, and its own rounding. */
async function askSlurm(jobId: string): Promise<string> {
  const own = Object.entries(process.env).filter(([name]) => !name.startsWith('SQUEUE_'));
  const env = { ...Object.fromEntries(own), SLURM_TIME_FORMAT: '%s' };
  const asking = promisify(execFile)('squeue', ['--noheader', `--jobs=${jobId}`, '--format=%e'], {
    env,
    timeout: 20_000,
  });
  return (await asking.catch(() => ({ stdout: '' }))).stdout;
}
