// Lost effects for which no `#HPC` line is right.
import type { ParsedScript, SyntaxNode } from 'unbash';
import type { Advice } from '../../common/errors.js';
import { callOf, someNode, variableOf } from '../../shell/tree.js';
import { type Change, doesWork, trailingChanges } from '../shell/changes.js';
import { definitionsIn } from '../shell/names.js';
import { eachForArrayLine, OF_AN_ARRAY } from './array-scripts.js';

export function adviceInWords(script: ParsedScript, changes: Change[], text: string): string | undefined {
  const has = (kind: Change['kind']) => changes.some((change) => change.kind === kind);
  const holds = (test: (node: SyntaxNode) => boolean) =>
    changes.some(({ kind, node }) => kind !== 'function' && someNode(node, test));
  const reads = (pattern: RegExp) => holds((node) => pattern.test(variableOf(node) ?? ''));
  const calls = (pattern: RegExp) =>
    holds((node) => node.type === 'Command' && pattern.test(callOf(node).name));
  const variable =
    definitionsIn(script)
      .find((name) => name.startsWith('$'))
      ?.slice(1) ?? 'NAME';
  const [first] = changes;
  const remove =
    first && doesWork(script) ? `Remove ${text.slice(first.node.pos, first.node.end)} from it` : 'Remove it';

  if (changes.every(({ kind }) => kind === 'exit')) {
    return script.commands.length === 1 && script.commands[0]?.command.type === 'Command'
      ? 'Remove the commands after it, or put a # before each.'
      : 'To stop the later commands, write exit 1 here and put a line with wait after it. To skip one command, put this line before it on its own line, with ; between.';
  }
  const movesOn = ({ node }: Change) =>
    node.type === 'Function' && trailingChanges(node.body).some(({ kind }) => kind === 'directory');
  if (changes.some(movesOn)) {
    return "A function's cd lasts only for the command that calls it. Write #HPC cwd=DIRECTORY in place of each call.";
  }
  if (has('trap')) {
    return 'To clean up, put wait and the command at the end of the file. Or start each command that needs the trap with it, and a ;.';
  }
  if (has('redirection')) {
    return `${remove}. Each command's output goes to a log of its own, which slurmrunner logs shows.`;
  }
  if (reads(OF_AN_ARRAY)) return `${remove}. ${eachForArrayLine(text)}`;
  if (reads(/^!$/)) {
    return `${remove}, and write wait in place of the line that waits for it. Commands run side by side anyway, and a line with only wait waits for all above it.`;
  }
  if (reads(/^\?$/)) {
    return `${remove}, and write wait in place of the line that tests $${variable}. Each command's exit code is recorded, and a failure stops what follows a wait.`;
  }
  if (
    reads(/^(0|BASH_SOURCE)$/) ||
    (has('directory') && reads(/^(SLURM_SUBMIT_DIR|PBS_O_WORKDIR|SGE_O_WORKDIR|LS_SUBCWD)$/))
  ) {
    return has('directory')
      ? `${remove}. Commands start in the directory that you submit from.`
      : `Commands start in the directory that you submit from. Write #HPC setup=export ${variable}=$PWD`;
  }
  if (reads(/^([1-9]\d*|[@*#])$/) || calls(/^shift$/) || /\bset\s+--\s/.test(text)) {
    return `An infile has no arguments. ${remove}, and give the value with --env ${variable}=VALUE`;
  }
  if (
    has('variables') &&
    (reads(/^(\$|S?RANDOM|BASHPID|SECONDS|EPOCH\w+)$/) || calls(/^(date|mktemp|uuidgen|shuf)$/))
  ) {
    return `Each job would get another value. Choose one, and write #HPC env=${variable}=VALUE`;
  }
  return calls(/^read$/) && !/</.test(text)
    ? `Nobody is there to answer. ${remove}, and give the value with --env ${variable}=VALUE`
    : undefined;
}

/** `$?`, `$!` and `$1` mean something only in a script, where there are arguments and a line before. */
export function scriptVariableWarning(text: string): Advice | undefined {
  const [, status, argument] =
    /^[^;&|'\\(\n#]*?(?:(\$\?|\$!|\$\{?PIPESTATUS)|(\$\{?[1-9@]))/.exec(text) ?? [];
  // An assignment gets advice of its own, as a lost effect.
  if (!(status ?? argument) || /^\s*(?:(?:export|readonly|declare|cd)\s|\w+=)/.test(text)) return undefined;
  if (!status) {
    return {
      message: `an infile has no arguments, so ${argument?.replace('{', '')} is empty`,
      mend: 'Use a variable, and give its value with --env NAME=VALUE',
    };
  }
  return {
    message: `${status.replace('{', '')} cannot see the line before: each command has a shell of its own`,
    mend: /\bexit\b|^\s*wait\b/.test(text)
      ? 'Write a line with only wait in its place. What follows that starts only if all before it have succeeded.'
      : `Join it to the end of the line before${status === '$!' ? '' : ', with ; between them'}.`,
  };
}
