import type { Advice } from '../common/errors.js';
import { plural } from '../common/words.js';
import type { StageDraft } from '../plan/types.js';
import { isCommandOption } from '../settings/command-options.js';
import { normalName, SPELLINGS } from '../settings/layers.js';
import { backgroundOf } from '../shell/background.js';
import { MOST_CHARACTERS } from '../shell/tree.js';
import { MAX_COMMAND_BYTES } from './limits.js';
import leven from 'leven';
import { backgroundWarning, BARE_WAIT_HINT } from './review/background-advice.js';

export function commandError(text: string): Advice | undefined {
  if (/^\s*nohup\s/.test(text)) {
    return {
      message: 'nohup is not needed here',
      mend: 'Remove it: a job goes on after you log out, and its output is logged.',
    };
  }
  if (text.length * 3 > MAX_COMMAND_BYTES && Buffer.byteLength(text) > MAX_COMMAND_BYTES) {
    return { message: 'this command is longer than the limit of 16 MiB', mend: 'Move its data to a file.' };
  }
  return undefined;
}

const FOR_HINT: Advice = {
  message: 'this loop is one command, so its rounds run one after another',
  mend: 'To run them side by side, write #TASK each=NAME in WORDS above its body.',
};

/** A command gets one piece of advice at most. A hint is for what may well be meant. */
export function adviceOnCommand(text: string): { warning?: Advice; hint?: Advice } | undefined {
  const background = backgroundOf(text);
  const warning =
    lookalikeWarning(text) ?? apostropheWarning(text) ?? (background && backgroundWarning(text, background));
  if (warning) return { warning };
  if (background) return background.hasBareWait ? { hint: BARE_WAIT_HINT } : undefined;
  return text.includes('\n') && /^\s*for\s+\w+\s+in\b/.test(text) ? { hint: FOR_HINT } : undefined;
}

/** What web pages and word processors put in place of the characters that the shell knows. */
const LOOKALIKES = [
  { pattern: /\u00a0/, name: 'a no-break space', meant: 'a plain space' },
  { pattern: /[\s=][\u2018\u201c]/, name: 'a curled quote', meant: `a straight " or '` },
  { pattern: /\s[\u2013\u2014][a-z-]/i, name: 'a long dash', meant: '- or --' },
];
/** Escapes, quotes, comments and here-documents, in which any character may be meant. */
const LITERAL_TEXT = /\\.|'[^']*'|"(?:[^"\\]|\\.)*"|(?<=\s)#[^\n]*|<<.*/gs;

function lookalikeWarning(text: string): Advice | undefined {
  if (text.length > MOST_CHARACTERS || !/[\u00a0\u2013-\u201c]/.test(text)) return undefined;
  const code = text.replace(LITERAL_TEXT, '_');
  const found = LOOKALIKES.find(({ pattern }) => pattern.test(code));
  return (
    found && {
      message: `this command has ${found.name}, which the shell takes for part of a word`,
      mend: `Type ${found.meant} in its place. If it is meant, put the word in straight quotes.`,
    }
  );
}

/** As in `echo don't`, which makes one command of all the lines up to the next apostrophe. */
function apostropheWarning(text: string): Advice | undefined {
  if (!text.includes('\n') || text.length > MOST_CHARACTERS) return undefined;
  for (const { 0: quoted, index } of text.matchAll(LITERAL_TEXT)) {
    if (!quoted.startsWith("'") || !quoted.includes('\n')) continue;
    const [word] = /(?<=^|\s)[^\s-]\S*$/.exec(text.slice(Math.max(0, index - 100), index)) ?? [];
    if (!word || !/[\p{L}\d]$/u.test(word)) continue;
    return {
      message: `the apostrophe after "${word}" opens a quote, so the next ${plural(quoted.split('\n').length - 1, 'line')} will be taken as text, and not run`,
      mend: `Put double quotes round that word, or write \\' for the apostrophe.`,
    };
  }
  return undefined;
}

export function commentWarning(text: string): Advice | undefined {
  if (/^\s*#\s*wait\s*;?\s*$/i.test(text)) {
    return {
      message: 'this is a comment, so nothing waits here',
      mend: 'For a barrier, write wait without the #.',
    };
  }
  const meant = directiveMeantBy(text);
  if (meant) {
    return {
      message: 'this is a comment, so it sets nothing',
      mend: `Start it with "#${meant} " to make it count, or with ## to keep it a comment.`,
    };
  }
  return undefined;
}

/** `# HPC mem=1G`, `#HCP mem=1G`, `#TASKS out=x` and the like. */
function directiveMeantBy(text: string): string | undefined {
  const [, word = '', key = ''] = /^\s*#\s*([A-Z]{2,6})[\s:]*([a-z][\w-]*)\s*=/.exec(text) ?? [];
  if (leven(word, 'TASK') <= 2 && isCommandOption(key)) return 'TASK';
  return word !== 'PBS' && leven(word, 'HPC') <= 2 && SPELLINGS.has(normalName(key)) ? 'HPC' : undefined;
}

/** A file that starts with `#!` was written to run from top to bottom, unless it shows signs of knowing better. */
export function scriptWarning(content: string, stages: StageDraft[]): Advice | undefined {
  const [first] = stages;
  if (!content.startsWith('#!') || !first || first.commands.length < 2 || first.layer.given.serial) {
    return undefined;
  }
  if (/^\s*(?:wait\b|#HPC|#TASK)|^[^#\n]*(?<![&>|])&\s*$/im.test(content)) return undefined;
  return {
    message: 'this looks like a shell script, but its lines will run side by side, not in order',
    mend: 'To keep their order, add --serial, or write #HPC serial=1 below this line. Or put a line with wait between the steps that need it.',
  };
}
