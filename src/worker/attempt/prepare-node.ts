import { append } from '../../record/files.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { Environment } from '../process/shell.js';
import { SetupFailure } from './environment.js';
import type { MainLog } from './main-log.js';
import type { Obstacle } from './recorder.js';
import { withStartup } from './users-shell.js';
import type { Worker } from './worker.js';

const HEALTHCHECK_SECONDS = 300;

/** Runs the healthcheck and then the prologue, before a first command. */
export async function prepareNode(
  worker: Worker,
  spec: JobSpec,
  mainLog: MainLog,
  slot: number,
): Promise<Environment | Obstacle> {
  const { healthcheck } = spec.settings;
  const log = mainLog.path;
  // The check comes first, and without the prologue: a sick node is a likely reason for that to fail.
  if (healthcheck) {
    const bare = { cwd: spec.cwd, variables: process.env, limits: '' };
    const write = (output: Buffer) => append(mainLog.flushedFd(), log, output);
    const check = { text: withStartup(healthcheck, bare.variables), variables: 'SLURMRUNNER_ID=0', write };
    const { status } = await worker.slots.run(slot, bare, check, { seconds: HEALTHCHECK_SECONDS });
    if (status !== 0) {
      return { why: 'unhealthy', detail: `the healthcheck failed on ${worker.node} (exit ${status})`, log };
    }
  }
  if (worker.failedStep) return { why: 'setup', detail: `${worker.failedStep} failed` };
  const killsBefore = worker.memoryKills?.count();
  try {
    const environment = await worker.environmentFor(spec, mainLog);
    if (spec.prologue !== '') worker.memoryKills?.noteSetup(killsBefore ?? 0);
    return environment;
  } catch (error) {
    if (error instanceof SetupFailure) return { why: 'setup', detail: error.message, log };
    throw error;
  }
}
