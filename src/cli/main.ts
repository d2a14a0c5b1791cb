import { constants } from 'node:os';
import { basename } from 'node:path';
import { CommanderError } from 'commander';
import { codeOf, InputError, messageOf, RecordError, SchedulerError } from '../common/errors.js';
import { Session } from '../control/session.js';
import { errorJson } from '../output/json.js';
import { formatErrors } from '../output/problems.js';
import { Narrator } from '../output/progress.js';
import { suggestion } from '../output/style.js';
import { readLayer } from '../settings/layers.js';
import { askAtTerminal } from './ask.js';
import { EXIT, hasPrintedJson, printJson } from './context.js';
import { dispatch } from './dispatch.js';
import { splitAtDashes } from './flags.js';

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
      onOutput: narrator.onOutput,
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
      const wantsJson = splitAtDashes(process.argv).options.includes('--json');
      if (process.exitCode !== EXIT.done && wantsJson && !hasPrintedJson) {
        printJson(errorJson(error, process.exitCode));
      }
    } else if (narrator.run) {
      narrator.say(`Interrupted. Jobs that are queued go on: ${suggestion('status', narrator.run)}`);
    }
  }
  if (interruption.aborted) process.exitCode = interruption.reason as number;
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
