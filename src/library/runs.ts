import { InputError } from '../common/errors.js';
import { cancel } from '../control/cancel.js';
import { locateRun, locateRunBeforeDry } from '../control/inspect.js';
import { observe } from '../control/observe/snapshot.js';
import { type Wanted, where } from '../control/observe/where.js';
import { infileSource } from '../control/prepare/read-plan.js';
import { type Reconciled, startsWorkersHere } from '../control/reconcile.js';
import { resume } from '../control/resume.js';
import { type Controls, Session } from '../control/session.js';
import { start } from '../control/start.js';
import { stopCommands } from '../control/stop.js';
import { update } from '../control/update.js';
import { finish, leave, watch } from '../control/watch.js';
import { type RunStatus, statusJson } from '../output/json.js';
import { type Submission, submissionJson } from '../output/submission-json.js';
import type { Run } from '../record/formats/run.js';
import { withConfigFiles } from '../settings/config.js';
import { isMapping } from '../settings/kinds.js';
import { type Options, toLayer } from './options.js';

export type InfileOptions = Options & Controls & { infile: string };

export interface UpdateChoices {
  /** Jobnames to run again, or `true` for all that `where` and `id` leave. */
  force?: boolean | string | string[];
  /** Jobnames to run, with all that they need and nothing else. */
  until?: string | string[];
  where?: Wanted;
  id?: number | number[];
  accept?: boolean;
  /** Variables that an earlier call gave, and that are to have the infile's values again. */
  forget?: string | string[];
  /** As `--nosubmit`. */
  dry_run?: boolean;
}

/** Which failures to try again. */
export interface ResumeChoices extends Pick<UpdateChoices, 'where' | 'id'> {
  reason?: string;
  noretry?: boolean;
}

/** Writes a run and submits nothing, as `--nosubmit` does. `resumeRun` submits it. */
export function planRun(options: InfileOptions): Promise<Submission> {
  return startRun(options, false);
}

/** Resolves once the jobs are queued. A run that is local or `here` has ended by then. */
export function submitRun(options: InfileOptions): Promise<Submission> {
  return startRun(options, true);
}

async function startRun(given: InfileOptions, submit: boolean): Promise<Submission> {
  if (!isMapping(given) || typeof given.infile !== 'string') {
    throw new InputError({ message: 'no infile is given', mend: "Pass { infile: 'cmds.in' }." });
  }
  const { signal, onEvent, ...options } = given;
  return Session.run({ signal, onEvent }, async (session) => {
    const layer = await withConfigFiles(toLayer({ ...options, submit }));
    return handOver(await start(infileSource(options.infile), layer, session), session);
  });
}

/** As `update`: starts a run of the infile, or reruns what is out of date in its latest. `reasons` says what and why. */
export function updateRun(given: InfileOptions & UpdateChoices): Promise<Submission> {
  const {
    signal,
    onEvent,
    force,
    until,
    where: wanted,
    id,
    accept,
    forget,
    dry_run = false,
    ...options
  } = { ...given };
  const choices = {
    force: force === true ? [] : force ? [force].flat() : undefined,
    until: until === undefined ? undefined : [until].flat(),
    where: wanted,
    ids: id === undefined ? undefined : [id].flat(),
    accept,
    forget: forget === undefined ? undefined : [forget].flat(),
  };
  return Session.run({ signal, onEvent }, async (session) =>
    handOver(await update(toLayer({ ...options, submit: !dry_run }), choices, session), session),
  );
}

/** Submits what has not succeeded. `run` is a run directory, or an outdir for its latest run. */
export function resumeRun(
  run: string,
  {
    signal,
    onEvent,
    where: wanted,
    id,
    reason,
    noretry,
    ...options
  }: Options & Controls & ResumeChoices = {},
): Promise<Submission> {
  const only = { where: wanted, ids: id === undefined ? undefined : [id].flat(), reason, noretry };
  return Session.run({ signal, onEvent }, async (session) =>
    handOver(await resume(locateRun(nameOf(run)), toLayer(options), session, { only }), session),
  );
}

/** With `where`, it has only the commands that have those values from `each`. */
export function readRun(
  run: string,
  { where: wanted, ...controls }: Controls & { where?: Wanted } = {},
): Promise<RunStatus> {
  return Session.run(controls, async (session) =>
    statusJson(where(await observe(await open(run, session), session), wanted)),
  );
}

/** Resolves when the run has ended, however it did, or after `timeout` seconds: see its `state`. */
export function waitForRun(
  run: string,
  { timeout, ...controls }: Controls & { timeout?: number } = {},
): Promise<RunStatus> {
  return Session.run(controls, async (session) =>
    statusJson(await watch(await open(run, session), session, { timeoutSeconds: timeout })),
  );
}

/** With `where` or `id`, it stops only those commands, and the others go on. */
export function cancelRun(
  run: string,
  { where: wanted, id, ...controls }: Controls & Pick<UpdateChoices, 'where' | 'id'> = {},
): Promise<RunStatus> {
  const choice = { where: wanted, ids: id === undefined ? undefined : [id].flat() };
  return Session.run(controls, async (session) => {
    const opened = await open(run, session);
    const { snapshot } = await ((wanted ?? choice.ids)
      ? stopCommands(opened, choice, session)
      : cancel(opened, session));
    return statusJson(snapshot);
  });
}

async function open(run: unknown, session: Session): Promise<Run> {
  return (await locateRunBeforeDry(nameOf(run), session)).run;
}

function nameOf(run: unknown): string {
  if (typeof run === 'string') return run;
  throw new InputError({
    message: 'a run is named by its directory',
    mend: 'Pass the `run` field of a submission.',
  });
}

async function handOver(reconcile: Reconciled, session: Session): Promise<Submission> {
  if (session.worker ?? startsWorkersHere(reconcile)) await finish(reconcile, session);
  else await leave(reconcile, session);
  session.signal.throwIfAborted();
  return submissionJson(reconcile);
}
