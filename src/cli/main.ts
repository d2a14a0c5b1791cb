import { existsSync, statSync } from 'node:fs';
import { constants } from 'node:os';
import { basename } from 'node:path';
import { type Command, CommanderError } from 'commander';
import { codeOf, InputError, messageOf, RecordError, SchedulerError, tolerantly } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { EMPTY_NAME } from '../control/inspect.js';
import { Session } from '../control/session.js';
import { errorJson } from '../output/json.js';
import { formatErrors } from '../output/problems.js';
import { Narrator } from '../output/progress.js';
import { suggestion } from '../output/style.js';
import { withConfigFiles } from '../settings/config.js';
import { addSetting, type Layer, normalName, readLayer, SPELLINGS, stack } from '../settings/layers.js';
import { isAttended } from '../settings/schedulers.js';
import type { Given } from '../settings/table.js';
import { askAtTerminal } from './ask.js';
import { type Context, EXIT, hasPrintedJson, printJson } from './context.js';
import { SECOND_INFILE, takeSettings, takeVariables } from './flags.js';
import { formatOverview } from './overview.js';
import { buildProgram } from './program.js';

const SCHEDULER_BY_NAME: Record<string, string> = {
  pbsrunner: 'pbs',
  mcerunner: 'local',
  parallelrunner: 'local',
};

/** `name` is that of the file in `bin/`. A link to it under another of our names, with or without `.pl`, wins. */
export async function main(name: string): Promise<void> {
  const narrator = new Narrator();
  const interruption = listenForSignals();
  try {
    const scheduler = SCHEDULER_BY_NAME[basename(process.argv[1] ?? '', '.pl')] ?? SCHEDULER_BY_NAME[name];
    const implied = readLayer([['scheduler', scheduler]], () => ({ source: name }));
    const options = {
      signal: interruption,
      onEvent: narrator.onEvent,
      ask: askAtTerminal,
      commandLine: [name, ...process.argv.slice(2)],
    };
    process.exitCode = await Session.run(options, (session) =>
      dispatch(process.argv.slice(2), { session, narrator, implied }),
    );
  } catch (error) {
    narrator.stop();
    // The reader of `logs | head` has all that it wants.
    if (codeOf(error) === 'EPIPE') return;
    if (!interruption.aborted) {
      process.exitCode = explain(error, narrator);
      const wantsJson = process.argv.includes('--json');
      if (process.exitCode !== EXIT.done && wantsJson && !hasPrintedJson) {
        printJson(errorJson(error, process.exitCode));
      }
    } else if (narrator.run) {
      narrator.say(`Interrupted. Jobs that are queued go on: ${suggestion('status', narrator.run)}`);
    }
  }
  if (interruption.aborted) process.exitCode = interruption.reason as number;
}

async function dispatch(args: string[], context: Omit<Context, 'flags' | 'command'>): Promise<number> {
  const { root, handlers } = buildProgram();
  const [first = '--help', ...others] = args[0] === 'help' ? [...args.slice(1), '--help'] : args;
  const named = root.commands.find((each) => each.name() === first);
  const isInfile =
    named && args[0] !== 'help' && handlers.get(named)?.yieldsToInfile && namesInfile(first, others);
  if (isInfile) {
    context.narrator.say(
      `This runs your file ${first}. For the subcommand, write: slurmrunner ${first} ${first === 'why' ? 'FILE' : 'logs'}`,
    );
  }
  if (/^(stop|kill)$/.test(first) && !isFile(first)) {
    throw new InputError({ message: `unknown command "${first}"`, mend: 'Did you mean "cancel"?' });
  }
  const command = named && !isInfile ? named : root;
  const handler = handlers.get(command);
  if (args.length === 0 || !handler) {
    context.narrator.say(formatOverview(root));
    return EXIT.usage;
  }

  const ownFlags = command.options.flatMap(({ long, helpGroupHeading }) => (helpGroupHeading ? [] : long));
  // As for a setting, `--mean-over` is `--mean_over`.
  const respelled = (flag: string) => ownFlags.find((each) => each?.replaceAll('_', '-') === flag) ?? flag;
  const own = (command === root && first !== 'run' ? [first, ...others] : others).map((arg) =>
    arg.replace(/^--[\w-]+/, respelled),
  );
  const isOwn = (flag: string) =>
    !handler.settings ||
    (!SPELLINGS.has(normalName(flag.slice(2))) &&
      (['--help', '--version'].includes(flag) || ownFlags.includes(flag)));
  const { layer, rest } = takeSettings(
    own,
    isOwn,
    Array.isArray(handler.settings) ? handler.settings : undefined,
  );
  const takesVariables = handler.settings === 'all';
  if (takesVariables) command.allowExcessArguments();
  command.action(() => undefined).parse(rest, { from: 'user' });
  if (command.args.some((word) => word.trim() === '')) throw new InputError(EMPTY_NAME);
  if (takesVariables) command.args = takeVariables(command.args, layer);
  if (takesVariables && command !== root && command.args.length > 1) {
    throw new InputError({ message: `unexpected word "${command.args[1]}"`, mend: 'See --help.' });
  }
  if (command === root) for (const word of root.args) takeInfile(word, layer, root, first === 'run');
  if (/^--no[-_]?local$/i.test(layer.origins.scheduler?.source ?? '')) {
    layer.given.scheduler = await usualCluster(context.implied, layer);
  }
  return handler.run({ ...context, flags: layer, command });
}

/** Whether there is a file of that name, and all that follows are the settings and variables of a submission. */
function namesInfile(word: string, others: string[]): boolean {
  const { rest } = tolerantly(() => takeSettings(others, (flag) => flag === '--output')) ?? {};
  const isOfSubmission = (arg: string, at: number) =>
    /^(--output(=|$)|\w+=)/.test(arg) || rest?.[at - 1] === '--output';
  return (
    isFile(word) &&
    rest !== undefined &&
    rest.every(isOfSubmission) &&
    !others.some((arg) => arg.startsWith('--infile'))
  );
}

function isFile(word: string): boolean {
  return existsSync(word) && !statSync(word).isDirectory();
}

/** What `--nolocal` stands for: the scheduler that the command's name or a config file gives, or else Slurm. */
async function usualCluster(implied: Layer, { given: { configfile } }: Layer): Promise<Given['scheduler']> {
  const { scheduler = 'slurm' } = (
    await withConfigFiles(stack(implied, { given: { configfile }, origins: {} }))
  ).given;
  return isAttended({ scheduler }) ? 'slurm' : scheduler;
}

/** A word that is no option names the infile, unless it looks like a mistyped subcommand. */
function takeInfile(word: string, layer: Layer, root: Command, isExpected: boolean): void {
  const names = root.commands.map((each) => each.name());
  const isThere = word === '-' || isFile(word);
  if (!isThere && [...names, 'run'].includes(word)) {
    throw new InputError({
      message: `"${word}" must come first`,
      mend: `Write: slurmrunner ${word} [options]`,
    });
  }
  if (layer.given.infile !== undefined) {
    throw new InputError(
      isThere ? SECOND_INFILE : { message: `unexpected word "${word}"`, mend: 'See --help.' },
    );
  }
  if (!isThere && !isExpected && !/[./]/.test(word)) {
    const mend = didYouMean(word, names) ?? 'There is no such file either. See --help.';
    throw new InputError({ message: `unknown command "${word}"`, mend });
  }
  const problem = addSetting(layer, 'infile', word, { source: word });
  if (problem) throw new InputError(problem);
}

function explain(error: unknown, narrator: Narrator): number {
  if (error instanceof CommanderError) return error.exitCode === 0 ? EXIT.done : EXIT.usage;
  const problems = error instanceof InputError ? error.problems : [{ message: messageOf(error) }];
  narrator.say(formatErrors(narrator.style, problems));
  if (error instanceof SchedulerError) return EXIT.scheduler;
  // Before there is a run, nothing was submitted or run.
  if (error instanceof InputError || (error instanceof RecordError && !narrator.run)) return EXIT.usage;
  if (process.env.SLURMRUNNER_DEBUG && error instanceof Error) narrator.say(error.stack ?? '');
  return EXIT.failed;
}

/** The abort's reason is the exit status. A second signal ends the process at once, which the record survives. */
function listenForSignals(): AbortSignal {
  const controller = new AbortController();
  const interrupt = (signal: NodeJS.Signals) => {
    const status = 128 + constants.signals[signal];
    if (controller.signal.aborted) process.exit(status);
    controller.abort(status);
  };
  process.on('SIGINT', interrupt).on('SIGTERM', interrupt);
  // Node forgets that nohup told it to ignore a hang-up, but nohup also takes the terminal away.
  process.on('SIGHUP', process.stdout.isTTY ? interrupt : () => undefined);
  // A reader that has gone, as in `| head`, is no reason to stop half-way through a submission.
  for (const stream of [process.stdout, process.stderr]) stream.on('error', () => undefined);
  return controller.signal;
}
