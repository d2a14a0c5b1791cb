import { execFile } from 'node:child_process';
import { promisify } from 'node:util';

/** What one of Slurm's commands prints. Undefined if the call fails. */
export async function askSlurm(program: string, ...args: string[]): Promise<string | undefined> {
  const own = Object.entries(process.env).filter(([name]) => !/^(SQUEUE|SCANCEL|SCONTROL|SACCT)_/.test(name));
  const env = { ...Object.fromEntries(own), SLURM_TIME_FORMAT: '%s' };
  const reply = await promisify(execFile)(program, args, { env, timeout: 20_000 }).catch(() => undefined);
  return reply?.stdout;
}
