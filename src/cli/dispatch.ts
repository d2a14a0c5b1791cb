// Reads a command line, and calls its subcommand.
import { existsSync, statSync } from 'node:fs';
import { type Command } from 'commander';
import { InputError, tolerantly } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { shellQuote } from '../common/shell.js';
import { EMPTY_NAME } from '../control/inspect.js';
import { commandOf, namesInfile } from '../control/prepare/one-liner.js';
import { Narrator } from '../output/progress.js';
import { usualCluster } from '../settings/config.js';
import { addSetting, type Layer, normalName, SPELLINGS } from '../settings/layers.js';
import { type Context, EXIT, type Subcommand } from './context.js';
import { SECOND_INFILE, splitAtDashes, takeSettings, takeVariables } from './flags.js';
import { formatOverview } from './overview.js';
import { buildProgram } from './program.js';

/** What people type for one of our subcommands. */
const SYNONYMS = new Map([
  ['stop', 'cancel'],
  ['kill', 'cancel'],
]);

export async function dispatch(args: string[], context: Omit<Context, 'flags' | 'command'>): Promise<number> {
  const { narrator } = context;
  const { root, handlers } = buildProgram();
  const [first = '--help', ...others] = args[0] === 'help' ? [...args.slice(1), '--help'] : args;
  const subcommand = root.commands.find((each) => each.name() === first);
  const mayBeFile = subcommand && args[0] !== 'help' && handlers.get(subcommand)?.yieldsToInfile;
  const isFileOfThatName = mayBeFile && isSubmissionOf(first, others);
  if (isFileOfThatName) {
    narrator.say(
      `This runs your file ${first}. For the subcommand, write: slurmrunner ${first} ${first === 'why' ? 'FILE' : 'logs'}`,
    );
  }
  if (SYNONYMS.has(first) && !isFile(first)) throw unknownCommand(first, root);
  const command = subcommand && !isFileOfThatName ? subcommand : root;
  const handler = handlers.get(command);
  if (args.length === 0 || !handler) {
    narrator.say(formatOverview(root));
    return EXIT.usage;
  }

  const afterVerb = command === root && first !== 'run' ? [first, ...others] : others;
  const { options, words } = command === root ? splitAtDashes(afterVerb) : { options: afterVerb, words: [] };
  const flags = readOptions(options, command, handler);
  if (command === root) for (const word of root.args) takeInfile(word, flags, root, first === 'run');
  const oneLiner = words.length > 0 ? takeWordsAfterDashes(words, flags, root, narrator) : undefined;
  if (/^--no[-_]?local$/i.test(flags.origins.scheduler?.source ?? '')) {
    flags.given.scheduler = await usualCluster(context.implied, flags);
  }
  return handler.run({ ...context, flags, command, oneLiner });
}

/** Gives the settings among the arguments, and has commander read the rest into `command`. */
function readOptions(args: string[], command: Command, { settings }: Subcommand): Layer {
  const ownFlags = command.options.flatMap(({ long, helpGroupHeading }) => (helpGroupHeading ? [] : long));
  // As for a setting, `--mean-over` is `--mean_over`.
  const respelled = (flag: string) => ownFlags.find((each) => each?.replaceAll('_', '-') === flag) ?? flag;
  const isOwn = (flag: string) =>
    !settings ||
    (!SPELLINGS.has(normalName(flag.slice(2))) &&
      (['--help', '--version'].includes(flag) || ownFlags.includes(flag)));
  const { layer, rest } = takeSettings(
    args.map((arg) => arg.replace(/^--[\w-]+/, respelled)),
    isOwn,
    Array.isArray(settings) ? settings : undefined,
  );
  if (settings === 'all') command.allowExcessArguments();
  command.action(() => undefined).parse(rest, { from: 'user' });
  if (command.args.some((word) => word.trim() === '')) throw new InputError(EMPTY_NAME);
  if (settings !== 'all') return layer;
  command.args = takeVariables(command.args, layer);
  if (command.parent && command.args.length > 1) {
    const mend = args.includes('--') ? `${command.name()} takes no command after --.` : 'See --help.';
    throw new InputError({ message: `unexpected word "${command.args[1]}"`, mend });
  }
  return layer;
}

/** Gives the one-liner, unless the words are an infile and its variables. */
function takeWordsAfterDashes(
  words: string[],
  flags: Layer,
  root: Command,
  narrator: Narrator,
): string | undefined {
  const hasInfile = flags.given.infile !== undefined;
  if (!hasInfile && !namesInfile(words)) return commandOf(words);
  const [file] = takeVariables(words, flags);
  if (file === undefined) return undefined;
  if (hasInfile) {
    throw new InputError({
      message: 'a run has an infile or a command after --, and not both',
      mend: 'Drop one of the two.',
    });
  }
  takeInfile(file, flags, root, true);
  if (isFile(file)) {
    narrator.say(
      `This reads ${file} as an infile. To run it as one script, write: -- bash ${shellQuote(file)}`,
    );
  }
  return undefined;
}

/** Whether there is a file of that name, and all that follows are the settings and variables of a submission. */
function isSubmissionOf(word: string, others: string[]): boolean {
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
  if (!isThere && !isExpected && !/[./]/.test(word)) throw unknownCommand(word, root);
  const problem = addSetting(layer, 'infile', word, { source: word });
  if (problem) throw new InputError(problem);
}

function unknownCommand(word: string, root: Command): InputError {
  const names = root.commands.map((each) => each.name());
  const mend =
    didYouMean(SYNONYMS.get(word) ?? word, names) ??
    'There is no such file either. To run a program, put -- before it. See --help.';
  return new InputError({ message: `unknown command "${word}"`, mend });
}
