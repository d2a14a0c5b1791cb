// The ways in which a command uses its variables.
import type { SyntaxNode, Word } from 'unbash';
import { firstOf } from '../../common/collections.js';
import { callOf, forEachChild, variableOf, variablesIn } from '../../shell/tree.js';

const SHELLS = /(^|\/)(ba|da|z|k)?sh$/;

function collect<T>(node: SyntaxNode, find: (node: SyntaxNode) => T[]): T[] {
  const found = find(node);
  forEachChild(node, (child) => found.push(...collect(child, find)));
  return found;
}

function operatorOf(node: SyntaxNode): string {
  return node.type === 'ParameterExpansion' && node.operation?.type === 'Default'
    ? node.operation.operator
    : '';
}

/** Those that stand bare in words that the shell splits. */
export function unquotedIn(script: SyntaxNode): string[] {
  return collect(script, (node) => {
    const redirected = node.type === 'Redirect' && node.target ? [node.target] : [];
    const words =
      node.type === 'Command' ? node.args : node.type === 'For' ? (node.wordlist ?? []) : redirected;
    return words
      .flatMap((word) => (word.type === 'Word' ? (word.parts ?? []) : []))
      .flatMap((part) => (operatorOf(part).endsWith('+') ? [] : (variableOf(part) ?? [])));
  });
}

/** Those that it tests or has a default for, so that it is ready for an empty value. */
export function allowedToBeEmptyIn(script: SyntaxNode): string[] {
  const within = (node: SyntaxNode) => collect(node, (each) => [variableOf(each) ?? []].flat());
  return collect(script, (node) => {
    if (node.type === 'Case') return within(node.word);
    const isTest = node.type === 'Command' && ['[', 'test'].includes(callOf(node).name);
    if (isTest || node.type === 'TestCommand') return within(node);
    return /[-+=]$/.test(operatorOf(node)) ? [variableOf(node) ?? ''] : [];
  });
}

/** The words that another shell reads as code: those of `eval`, and the one after `bash -c`. */
export function codeIn(script: SyntaxNode): { runner: string; words: Word[] }[] {
  return collect(script, (node) => {
    if (node.type !== 'Command') return [];
    const { name, args, words } = callOf(node);
    const wordsAmong = (some: typeof args) => some.filter((arg) => arg.type === 'Word');
    if (name === 'eval') return [{ runner: name, words: wordsAmong(args) }];
    const all = [name, ...words];
    const shell = all.findIndex((word) => SHELLS.test(word));
    const option = all.findIndex((word, at) => shell >= 0 && at > shell && /^-[a-z]*c[a-z]*$/.test(word));
    return option < 0
      ? []
      : [{ runner: `${all[shell]} -c`, words: wordsAmong(args.slice(option, option + 1)) }];
  });
}

/** The variables whose values become part of these words as they are. */
export function pastedInto(words: Word[]): string[] {
  const parts = words
    .flatMap((word) => word.parts ?? [])
    .flatMap((part) => (part.type === 'DoubleQuoted' ? part.parts : part));
  // A value that is all of the code is meant to be run.
  if (words.length === 1 && parts.length === 1) return [];
  return parts.flatMap((part) => (/@Q\}$|^\$\{#/.test(part.text) ? [] : (variableOf(part) ?? [])));
}

/** One of the `names` that the code of a `bash -c` reads in vain, because it is not exported. `text` is the script's. */
export function hiddenFromCodeIn(
  script: SyntaxNode,
  text: string,
  names: string[],
): { runner: string; name: string } | undefined {
  const isHidden = (name: string) =>
    names.includes(name) && !new RegExp(`\\b${name}=|(export|for|read)\\b.*\\b${name}\\b`).test(text);
  return firstOf(codeIn(script), ({ runner, words }) => {
    const quoted = words.flatMap(({ parts = [] }) => parts.filter(({ type }) => type === 'SingleQuoted'));
    const name =
      runner === 'eval' ? undefined : quoted.flatMap((part) => variablesIn(part.text)).find(isHidden);
    return name === undefined ? undefined : { runner, name };
  });
}
