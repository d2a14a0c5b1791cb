import { asWritten } from '../common/assignments.js';
import { chunks, entryOf } from '../common/collections.js';
import type { Problem } from '../common/errors.js';
import { loadExeca } from '../common/libraries.js';
import { withoutStartup } from '../common/shell.js';
import type { CommandDraft, StageDraft } from '../plan/types.js';

/** After this many, more of the same would only bury the first. */
const MOST_ERRORS = 50;
const SHAPES_AT_ONCE = 50_000;
/** A login node is shared. */
const BASHES_AT_ONCE = 2;

/** A comment between commands, and a syntax error inside any quote that a command left open. */
const FENCE = '# \' ;; ) " ;; ) ` ;; )';

/** Bash reads a pipe a byte at a time, and a here-string, which it keeps in a file, 15 times as fast. */
const PARSE_INPUT = 'script=$(command -p cat); exec "$BASH" --norc -n <<<"$script"';

/** Finds the commands that are not complete shell by themselves, with few calls of `bash -n`. */
export async function checkSyntax(stages: StageDraft[], source: string): Promise<Problem[]> {
  // Generated commands mostly differ in numbers alone, which syntax does not care about.
  const byShape = new Map<string, CommandDraft[]>();
  for (const { commands, unchecked = commands } of stages) {
    for (const command of unchecked) {
      const shape = command.text.includes('\n') ? command.text : command.text.replace(/\d+/g, '0');
      entryOf(byShape, shape, () => []).push(command);
    }
  }

  const problems: Problem[] = [];
  for (const parts of chunks(chunks([...byShape.values()], SHAPES_AT_ONCE), BASHES_AT_ONCE)) {
    const found = await Promise.all(parts.map((part) => search(part, source, MOST_ERRORS - problems.length)));
    problems.push(...found.flat());
  }
  return problems.slice(0, MOST_ERRORS);
}

/** Halves the candidates until each faulty shape stands alone, or `most` problems are found. */
async function search(suspects: CommandDraft[][], source: string, most: number): Promise<Problem[]> {
  if (most <= 0) return [];
  const texts = suspects.map(([command]) => command?.text ?? '');
  const script =
    texts.length === 1 ? `${texts[0]}\n` : texts.map((text) => `{ ${text}\n${FENCE}\n}\n`).join('');
  const complaint = await complaintAbout(script);
  if (!complaint) return [];
  if (suspects.length === 1) {
    const commands = suspects.flat().slice(0, most);
    return commands.map((command) => describe(command, source, complaint));
  }
  const half = Math.ceil(suspects.length / 2);
  const first = await search(suspects.slice(0, half), source, most);
  return [...first, ...(await search(suspects.slice(half), source, most - first.length))];
}

async function complaintAbout(script: string): Promise<string | undefined> {
  const { stderr, exitCode } = await loadExeca()('bash', ['--norc', '-c', PARSE_INPUT], {
    input: script,
    env: { ...withoutStartup(process.env), LC_ALL: 'C' },
    reject: false,
  });
  // With no bash here, or no room for its file, the compute node will have the last word.
  if (exitCode === undefined || stderr.includes('cannot create temp file')) return undefined;
  if (exitCode === 0 && !/here-document|syntax error|unexpected/.test(stderr)) return undefined;
  return stderr.split('\n')[0]?.replace(/^.*?line \d+: (warning: )?/, '');
}

function describe(command: CommandDraft, source: string, complaint: string): Problem {
  const heredoc = complaint.includes('here-document');
  return {
    place: { source, line: command.line, text: asWritten(command) },
    message: `this command is not complete shell by itself: ${heredoc ? 'its here-document never ends' : complaint}`,
    mend: heredoc
      ? 'End it with a line that has only its closing word.'
      : 'Close each quote, bracket, if and loop that it opens. --nosyntax_check skips this check.',
  };
}
