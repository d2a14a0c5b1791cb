import { spawn } from 'node:child_process';
import { shellQuote, withoutStartup } from '../../common/shell.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import { TREE_VARIABLE } from '../process/process-tree.js';
import type { Environment } from '../process/shell.js';
import { isPreparedByScript } from './environment.js';
import type { MainLog } from './main-log.js';
import type { Obstacle } from './recorder.js';
import { inUsersShell } from './users-shell.js';
import type { Worker } from './worker.js';

/**
 * Runs `teardown` with all that `setup` defined, and then ends what `setup` left running. It is skipped where
 * `setup` failed or never ran: a line such as `rm -r "$WORK"/*` would find its variable unset.
 */
export async function tearDown(
  worker: Worker,
  spec: JobSpec,
  log: MainLog,
  prepared?: Environment | Obstacle,
): Promise<void> {
  const own = prepared && !('why' in prepared) ? prepared : undefined;
  const environment =
    own ?? (isPreparedByScript() ? { cwd: spec.cwd, variables: process.env, limits: '' } : undefined);
  if (!environment) return;
  for (const line of spec.settings.teardown) {
    const status = await run(line, environment, worker, log);
    if (status === 0) continue;
    const message = `teardown failed on ${worker.node} (exit ${status}): ${line}`;
    log.say(message);
    worker.warn(spec, message);
  }
  if (own) await worker.release(own);
}

/** Not in a slot, since those start nothing once the job has been told to stop. */
async function run(
  line: string,
  { cwd, variables, limits }: Environment,
  { guard }: Worker,
  log: MainLog,
): Promise<number> {
  const token = guard.newToken();
  const child = spawn(
    'bash',
    ['--norc', '-c', `${limits}eval ${shellQuote(inUsersShell(line, undefined, variables))}`],
    {
      cwd,
      env: { ...withoutStartup(variables), [TREE_VARIABLE]: token },
      stdio: ['ignore', log.flushedFd(), log.flushedFd()],
      detached: true,
    },
  );
  const tree = { leader: child.pid ?? -1, token };
  guard.add(tree);
  const status = await new Promise<number>((resolve) =>
    child.on('error', () => resolve(126)).on('exit', (code) => resolve(code ?? 143)),
  );
  await guard.release([tree]);
  return status;
}
