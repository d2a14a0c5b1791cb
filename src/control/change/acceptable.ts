// `update --accept` takes the user's word that a command is done, unless the files show that it cannot be.
import { byId, entryOf } from '../../common/collections.js';
import { InputError, type Problem } from '../../common/errors.js';
import { withValues } from '../../common/values.js';
import { type CommandFile, isSpelledOutput } from '../../files/command-files.js';
import type { Command } from '../../plan/types.js';
import type { Facts } from '../../results/facts.js';
import { lastSuccessOf, type Result } from '../../results/memory.js';
import type { Request, Reruns } from '../../results/reruns.js';
import { wroteContent } from '../../results/trace.js';
import { literal, unescaped } from '../../shell/patterns.js';

const MOST_REFUSALS = 10;

/** Throws unless each command that is taken as done may well be. */
export function requireAcceptable(
  { accepted, results, selection }: Reruns,
  facts: Facts,
  { infile, chosen, accept }: Request,
): void {
  if (accept !== 'done') return;
  const { matching, now } = facts;
  // Those commands would run as soon as the list was read, over the very files that the user wants to keep.
  const unread = matching.plan.commands.find(({ id, list }) => list && (selection?.has(id) ?? true));
  if (unread) {
    throw new InputError({
      place: { source: infile, line: unread.line, text: unread.text },
      message: 'this line cannot be taken as done yet, because its list comes from a step that has no result',
      mend: 'Accept that step first, with --accept --until and its jobname, and then this one. Nothing has been changed.',
    });
  }
  const commands = [...accepted].map((id) => byId(matching.plan.commands, id));
  const undone = commands.filter(({ id }) => results[id - 1]?.state !== 'success');
  const missingOf = (command: Command) =>
    knownOutputsOf(command, results[command.id - 1], facts).filter((name) => now.glob(name).length === 0);
  const readers = new Map<string, Command[]>();
  for (const command of undone.length > 0 ? commands : []) {
    for (const { name } of now.namedBy(command, matching.settingsOf(command))) {
      entryOf(readers, literal(name), () => []).push(command);
    }
  }
  const isChosen = new Set(chosen ?? accepted);
  const problems = undone.flatMap((command): Problem | [] => {
    const place = { source: infile, line: command.line, text: withValues(command) };
    if (!isChosen.has(command.id) && results[command.id - 1]?.attempts.length) {
      const mend = 'Run it first, or accept it too. Nothing has been changed.';
      return { place, message: 'what you accept depends on this command, which has not succeeded', mend };
    }
    // People delete an intermediate file once the next step has used it.
    const isUsedUp = (name: string) =>
      readers.get(name)?.some((reader) => matching.waitsFor(reader, command));
    const missing = missingOf(command).find((name) => !isUsedUp(name));
    const mend = isChosen.has(command.id)
      ? 'Make the file, or leave the command out with --where or --id. Nothing has been changed.'
      : `What you accept depends on it. Make the file, or run it first, with --id ${command.id}. Nothing has been changed.`;
    return missing
      ? {
          place,
          message: `this command cannot be taken as done, because ${unescaped(missing)} is missing`,
          mend,
        }
      : [];
  });
  if (problems.length > 0) throw new InputError(problems.slice(0, MOST_REFUSALS));
}

/** As patterns: what it declares, what its words say that it writes, and what its last success left. */
function knownOutputsOf(command: Command, former: Result | undefined, { matching, now }: Facts): string[] {
  const named = now.namedBy(command, matching.settingsOf(command));
  const optional = new Set(command.options?.out_opt);
  // After `> a.tmp && mv a.tmp a`, the first is rightly gone.
  const isPassedOn = (name: string) =>
    named.some((file) => file.name === name && (!isSpelledOutput(file) || /\brm\b/.test(command.text)));
  const isRequired = (file: CommandFile) =>
    file.declared
      ? file.mention === 'out' && !optional.has(file.name)
      : isSpelledOutput(file) && !file.isErrorOutput && !file.pattern && !isPassedOn(file.name);
  const isPrefix = ({ name, isDestination }: CommandFile) =>
    isDestination && now.filesWithPrefix(name).length > 0;
  const trace = former && former === matching.own(command.id) ? lastSuccessOf(former)?.end?.basis : undefined;
  const { files = [] } = matching.memory.filesOf(trace) ?? {};
  return [
    ...named
      .filter((file) => isRequired(file) && !isPrefix(file))
      .map(({ name, pattern }) => pattern ?? literal(name)),
    ...files.flatMap((entry) =>
      wroteContent(entry) && !entry.isUnnamed && !entry.foundBy && !entry.isErrorOutput
        ? literal(entry.path)
        : [],
    ),
  ];
}
