import { Command } from 'commander';
import { describeFileError, InputError, RecordError } from '../common/errors.js';
import { plural } from '../common/words.js';
import { lastLinesOf } from '../control/change/outcome.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import { defaultsFor, hintOnList } from '../control/prepare/one-liner.js';
import { infileSource, oneLinerSource } from '../control/prepare/read-plan.js';
import type { Reconciled } from '../control/reconcile.js';
import { start } from '../control/start.js';
import { finish, leave } from '../control/watch.js';
import { formatGraph, formatKept, formatPlan, formatUpToDate } from '../output/plan.js';
import { formatStopped } from '../output/stops.js';
import { styleOf, suggestion } from '../output/style.js';
import { changesJson, submissionJson } from '../output/submission-json.js';
import { withConfigFiles } from '../settings/config.js';
import { type Layer, resolveSettings, stack } from '../settings/layers.js';
import { isAttended, printsOutput } from '../settings/schedulers.js';
import type { Settings } from '../settings/table.js';
import {
  type Context,
  EXIT,
  print,
  printJson,
  reportEnding,
  type Subcommand,
  warnOfStalls,
} from './context.js';
import { OUTPUT_OPTION, outputsOf } from './report-files.js';

export const EXAMPLES: [command: string, purpose: string][] = [
  ['slurmrunner cmds.in --nosubmit', 'see the plan'],
  ['slurmrunner cmds.in --command_mem 8G --wait', 'submit, and wait for the end'],
  ['slurmrunner cmds.in --local', 'run on this machine'],
  ['slurmrunner -t 2h -- python fit.py', 'submit one command'],
  ['slurmrunner status', 'see what failed'],
  ['slurmrunner resume --command_mem 32G', 'rerun only that'],
  ['slurmrunner update cmds.in', 'rerun what a change affects'],
];

const NO_REPORT = {
  place: { source: '--output' },
  message: 'a report is written when the run has ended',
  mend: 'Add --wait, or use slurmrunner report --output later.',
};

export const submitCommand: Subcommand = {
  settings: 'all',
  define: () =>
    new Command('slurmrunner')
      .usage(
        '[run] FILE [NAME=value ...] [options]\n       slurmrunner --infile FILE [options]\n       slurmrunner [options] -- SHELL_COMMAND\n       slurmrunner COMMAND [RUN] [options]',
      )
      .description('Runs a file of shell commands on a cluster, with a log and a result for each.')
      .option(...OUTPUT_OPTION),

  async run(context) {
    const layer = await withConfigFiles(stack(context.implied, context.flags));
    if (context.oneLiner !== undefined) return submitOneLiner(context.oneLiner, layer, context);
    const { infile } = layer.given;
    if (infile === undefined) {
      throw new InputError({
        message: 'no infile is given',
        mend: 'Name the file of commands: slurmrunner cmds.in. Or give one command after --. See --help for more.',
      });
    }
    return submitWith(context, layer, () => start(infileSource(infile), layer, context.session));
  },
};

async function submitOneLiner(command: string, chosen: Layer, context: Context): Promise<number> {
  const { session, narrator } = context;
  const layer = stack(defaultsFor(command, chosen.given), chosen);
  narrator.sayOnce(hintOnList(command, layer.given) ?? '');
  const status = await submitWith(context, layer, () => start(oneLinerSource(command), layer, session));
  const { submit, scheduler, json } = resolveSettings(layer.given);
  if (submit && scheduler !== 'local' && !json && narrator.run) {
    narrator.say(`For the output: ${suggestion('logs', narrator.run)} --raw`);
  }
  return status;
}

/** What a first submission and `resume` share: the flags that say what to print, and whether to stay. */
export async function submitWith(
  context: Context,
  { given, origins }: Layer,
  submit: () => Promise<Reconciled>,
): Promise<number> {
  const { session, narrator } = context;
  const { json, graph, wait, submit: forReal, check } = resolveSettings(given);
  if (graph && (forReal || json)) {
    throw new InputError({
      place: origins.graph,
      message: 'the graph describes a plan, on standard output',
      mend: 'Use it with --nosubmit, and without --json.',
    });
  }
  // A run that goes on may be local without a flag that says so.
  const mayEndHere =
    wait || isAttended(resolveSettings(given)) || (context.command.parent !== null && !given.scheduler);
  const hasOutputs = outputsOf(context.command).length > 0;
  if (hasOutputs && (!mayEndHere || !forReal)) throw new InputError(NO_REPORT);
  narrator.quiet = json;
  const reconcile = await submit();
  const { status, ended } = await tellOf(
    reconcile,
    context,
    { json, graph, wait, submit: forReal, check },
    given.workers,
  );
  for (const line of reconcile.changes ? lastLinesOf(reconcile.changes, ended) : []) session.notice(line);
  // The end of a run has said so already.
  if (!ended) narrator.sayOnce(formatStopped(reconcile.run, reconcile.changes?.stopped ?? []));
  if (narrator.outputError) {
    const mend = `The logs have it: ${suggestion('logs', reconcile.run.paths.dir)} --raw`;
    throw new RecordError(`cannot print all the output: ${describeFileError(narrator.outputError)}\n${mend}`);
  }
  return status;
}

/** Prints the plan or the submission, or stays until the run has ended. Gives the exit status, and that end. */
async function tellOf(
  reconcile: Reconciled,
  context: Context,
  {
    json,
    graph,
    wait,
    submit: forReal,
    check,
  }: Pick<Settings, 'json' | 'graph' | 'wait' | 'submit' | 'check'>,
  workers?: number,
): Promise<{ status: number; ended?: Snapshot }> {
  const { session, narrator } = context;
  const { run, jobs, settingsOf } = reconcile;
  // A gather that a stop blocks gets no job, so there is only the failure to tell of.
  const isBlocked = jobs.length === 0 && reconcile.ended?.state === 'failed';
  const stays = forReal && (wait || isAttended(settingsOf(1)) || isBlocked);
  for (const line of stays ? [] : (reconcile.changes?.conflicts ?? [])) {
    session.notice(line.replace(/^l/, 'L'));
  }

  if (forReal && reconcile.changes?.reasons.size === 0) narrator.say(formatUpToDate(reconcile.changes));
  if (!forReal) {
    if (json) printJson(submissionJson(reconcile));
    else {
      print(
        graph
          ? formatGraph(run.plan, graph)
          : formatPlan(styleOf(process.stdout), reconcile, context.command.parent !== null),
      );
    }
    if (check && settingsOf(1).scheduler === 'slurm') {
      narrator.say('The check found nothing that could never start.');
    }
    return { status: EXIT.done };
  }
  if (stays) {
    narrator.hidesProgress = printsOutput(settingsOf(1));
    const ended = await finish(reconcile, session, { onSnapshot: warnOfStalls(context) });
    const kept = reconcile.changes && formatKept(reconcile.changes, ended);
    if (kept) narrator.say(kept);
    return { status: reportEnding(context, ended, json, changesJson(reconcile)), ended };
  }
  if (outputsOf(context.command).length > 0) session.warn(NO_REPORT);
  const submission = submissionJson(reconcile);
  if (json) printJson(submission);
  await leave(reconcile, session);
  if (reconcile.changes?.reasons.size === 0) return { status: EXIT.done };
  const commands = submission.jobs.reduce((all, job) => all + job.commands, 0);
  const queued = `Queued ${plural(commands, 'command')} in ${plural(submission.jobs.length, 'job')}.`;
  const nothing =
    reconcile.deferred > 0
      ? 'Nothing more fits now.'
      : `${reconcile.changes ? 'No new job is needed' : 'Nothing to submit'}: every command has succeeded or is queued.${workers ? ` A pool now has at most ${plural(workers, 'worker')}.` : ''}`;
  narrator.say(`${jobs.length > 0 ? queued : nothing}\nTo follow: ${suggestion('status', run.paths.dir)}`);
  return { status: EXIT.done };
}
