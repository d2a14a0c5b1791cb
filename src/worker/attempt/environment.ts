import { spawn } from 'node:child_process';
import type { Readable } from 'node:stream';
import { describeFileError } from '../../common/errors.js';
import { SNAPSHOT_VARIABLE, SUBMITTED_WITH } from '../../common/job-variables.js';
import { parseEnvironment } from '../../common/shell.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { RunPaths } from '../../record/paths.js';
import { printsOutput } from '../../settings/schedulers.js';
import type { Settings } from '../../settings/table.js';
import type { Guard } from '../process/guard.js';
import { endTrees, TREE_VARIABLE } from '../process/process-tree.js';
import type { Environment } from '../process/shell.js';
import { jobMegabytes, slotResources, usesSrun } from '../process/slot-resources.js';
import { stageLauncherVariables } from './launchers.js';

export class SetupFailure extends Error {}

/** Set by our job script once it has run the prologue itself. */
const PREPARED = 'SLURMRUNNER_PREPARED';
const END = '\0\0end\0';

/** Not `command -p env`, which in bash 4.2 would report the system's PATH in place of the user's. */
const REPORT = String.raw`
{
  printf 'umask %s; ' "$(umask)"
  for _sr_limit in c d f l m n s t u v; do printf 'ulimit -S -%s %s 2>/dev/null; ' $_sr_limit "$(ulimit -S -$_sr_limit)"; done
  printf '\0'; /usr/bin/env -0; printf '\0end\0'
} >&3`;

export function isPreparedByScript(): boolean {
  return Boolean(process.env[PREPARED]);
}

/** Under srun, Slurm gives each step its GPUs. */
export function splitsGpus(settings: Settings): boolean {
  return settings.split_gpus && !usesSrun(settings);
}

/** Runs the prologue, if the job's script has not: in a local run, or under a template that leaves it out. */
export async function prepareEnvironment(
  spec: JobSpec,
  outputFd: number,
  { guard, stop, paths }: { guard: Guard; stop: AbortSignal; paths: RunPaths },
): Promise<Environment> {
  const base =
    spec.prologue !== '' && !isPreparedByScript()
      ? await runPrologue(spec, outputFd, guard, stop)
      : { variables: process.env, limits: '' };
  const own = stageVariables(spec.settings, paths);
  const variables = {
    OMP_NUM_THREADS: own.SLURMRUNNER_CPUS,
    ...base.variables,
    ...own,
    ...srunExport(spec.settings, base.variables),
    ...stageLauncherVariables(spec, base.variables),
    [PREPARED]: undefined,
    [SUBMITTED_WITH]: undefined,
  };
  return {
    ...base,
    cwd: spec.cwd,
    variables,
    hasOwnThreads: base.variables.OMP_NUM_THREADS !== undefined,
    splitGpus: splitsGpus(spec.settings),
    keepsErrorsApart: printsOutput(spec.settings),
  };
}

/** What every command of a stage is told, unless it has a share of its own. */
export function stageVariables(settings: Settings, { dir }: RunPaths): NodeJS.ProcessEnv {
  const { cpus, slots } = slotResources(settings);
  const megabytes = Math.floor(jobMegabytes(settings) / slots);
  return {
    SLURMRUNNER_RUN: dir,
    SLURMRUNNER_CPUS: String(cpus),
    SLURMRUNNER_MEM_MB: megabytes > 0 ? String(megabytes) : undefined,
  };
}

/** For one attempt. `variables` are those that its shell has anyway. */
export function commandVariables(
  { metric }: Settings,
  variables: NodeJS.ProcessEnv,
  codeCopy?: string,
): NodeJS.ProcessEnv {
  // Python holds back what it prints into a pipe, so a metric would show late, and be lost when its trial is stopped.
  const isUnbuffered = metric.length > 0 && variables.PYTHONUNBUFFERED === undefined;
  return {
    ...(isUnbuffered && { PYTHONUNBUFFERED: '1' }),
    ...(codeCopy && { [SNAPSHOT_VARIABLE]: codeCopy }),
  };
}

/** `--export=NONE` is said of the job. Inherited by a command's `srun`, it would drop the command's own PATH too. */
function srunExport({ env }: Settings, variables: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  const inherited = ['SLURM_EXPORT_ENV', 'SRUN_EXPORT_ENV'].filter(
    (name) => variables[name] && !(name in env),
  );
  return Object.fromEntries(inherited.map((name) => [name, 'ALL']));
}

function runPrologue(
  spec: JobSpec,
  outputFd: number,
  guard: Guard,
  stop: AbortSignal,
): Promise<Omit<Environment, 'cwd'>> {
  const script = `setup_failed() { printf '%s' "$1" >&4; exit 1; }\n${spec.prologue}\n${REPORT}`;
  const token = guard.newToken();
  const child = spawn('bash', ['--norc', '-c', script], {
    cwd: spec.cwd,
    env: { ...process.env, [TREE_VARIABLE]: token },
    stdio: ['ignore', outputFd, outputFd, 'pipe', 'pipe'],
    detached: true,
  });
  const tree = { leader: child.pid ?? -1, token };
  const interrupt = () => {
    child.kill('SIGKILL');
    void endTrees([tree]);
  };
  guard.add(tree);
  stop.addEventListener('abort', interrupt);

  return new Promise<Omit<Environment, 'cwd'>>((resolve, reject) => {
    let [report, failedStep] = ['', ''];
    (child.stdio[4] as Readable).setEncoding('utf8').on('data', (text: string) => (failedStep += text));
    // A process that setup left in the background may keep the pipe open, so its end is marked.
    (child.stdio[3] as Readable).setEncoding('utf8').on('data', (text: string) => {
      report += text;
      if (!report.endsWith(END)) return;
      const limits = report.slice(0, report.indexOf('\0'));
      resolve({ variables: parseEnvironment(report.slice(limits.length, -END.length)), limits, tree });
    });
    child.on('error', (error) => {
      reject(new SetupFailure(`cannot start bash in ${spec.cwd}: ${describeFileError(error)}`));
    });
    child.on('exit', (code) => {
      const failure = () => {
        reject(new SetupFailure(failedStep ? `${failedStep} failed` : 'setup ended its shell'));
      };
      // Its last words may still be in the pipes.
      setTimeout(failure, code === 0 ? 2000 : 100).unref();
    });
  }).finally(() => {
    stop.removeEventListener('abort', interrupt);
  });
}
