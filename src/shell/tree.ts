// A command's syntax tree, and the few ways in which we look at one.
import type { Command, ParsedScript, SyntaxNode } from 'unbash';
import { entryOf } from '../common/collections.js';
import { loadShellParser } from '../common/libraries.js';

/** Longer than this, a command is data that a program wrote. */
export const MOST_CHARACTERS = 100_000;

/** All the commands of a sweep have one text, which is so parsed once. */
const recentlyParsed = new Map<string, ParsedScript>();
const MOST_REMEMBERED = 100;

/** Undefined for text that is not valid shell, which the syntax check reports. */
export function parseShell(text: string): ParsedScript | undefined {
  if (text.length > MOST_CHARACTERS) return undefined;
  if (recentlyParsed.size > MOST_REMEMBERED) recentlyParsed.clear();
  const script = entryOf(recentlyParsed, text, () => loadShellParser().parse(text));
  return script.errors?.length ? undefined : script;
}

export function forEachChild(node: SyntaxNode, visit: (child: SyntaxNode) => void): void {
  loadShellParser().forEachChild(node, visit);
}

export function someNode(node: SyntaxNode, test: (node: SyntaxNode) => boolean): boolean {
  let found = test(node);
  if (!found) forEachChild(node, (child) => (found ||= someNode(child, test)));
  return found;
}

export interface Call {
  /** Empty if the command only assigns or redirects. */
  name: string;
  args: Command['args'];
  /** The arguments, without their quotes. */
  words: string[];
}

/** What a simple command calls. `builtin cd` and `command cd` are `cd`. */
export function callOf({ name, args }: Command): Call {
  const words = args.map((arg) => (arg.type === 'Word' ? arg.value : arg.text));
  const [first = '-'] = words;
  return (name?.value === 'builtin' || name?.value === 'command') && !first.startsWith('-')
    ? { name: first, args: args.slice(1), words: words.slice(1) }
    : { name: name?.value ?? '', args, words };
}

/** The variable that `$name` or `${name...}` reads. */
export function variableOf(node: SyntaxNode): string | undefined {
  if (node.type === 'SimpleExpansion') return node.text.slice(1);
  return node.type === 'ParameterExpansion' ? node.parameter : undefined;
}

/** The variables that a script reads before it has set them itself. */
export function freeVariablesOf(script: SyntaxNode): string[] {
  const [free, own] = [new Set<string>(), new Set<string>()];
  const visit = (node: SyntaxNode) => {
    if (node.type === 'For') own.add(node.name.value);
    const name = variableOf(node);
    if (name && !own.has(name)) free.add(name);
    forEachChild(node, visit);
    if (node.type !== 'Command') return;
    const { name: program, args, words } = callOf(node);
    // In `A=1 tool`, only the tool sees the value.
    for (const each of program === '' ? node.prefix : args) {
      if (each.type === 'Assignment') own.add(each.name);
    }
    if (program === 'read' || program === 'mapfile') for (const word of words) own.add(word);
  };
  visit(script);
  return [...free];
}

/** Also those in quotes and comments, since it parses nothing. */
export function variablesIn(text: string): string[] {
  return [...text.matchAll(/\$(?:\{[#!]?)?([A-Za-z_]\w*)/g)].map(([, name = '']) => name);
}

/** The variables that a text names somewhere without a default, as `${name:-word}` has one. */
export function variablesWithoutDefault(text: string): string[] {
  return variablesIn(text.replace(/\$\{\w+:?[-=+]/g, ''));
}
