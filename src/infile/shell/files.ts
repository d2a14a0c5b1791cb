// The files that a command names, and those that it writes with `>`.
import { resolve } from 'node:path';
import type { SyntaxNode, Word } from 'unbash';
import { definitionsIn } from './names.js';
import { callOf, forEachChild, valueOf } from './tree.js';

export interface FileUse {
  /** The same for every spelling of one file. */
  path: string;
  /** As the command has it. */
  name: string;
  overwrites: boolean;
}

const OVERWRITING = ['>', '>|', '&>', '>&'];
/** Their words are text, not files. */
const PRINTING = ['echo', 'printf'];

/** `lookUp` gives a variable's value, or a stand-in that is the same wherever its value is. */
export function filesIn(
  script: SyntaxNode,
  cwd: string,
  lookUp: (variable: string) => string | undefined,
): FileUse[] {
  const uses: FileUse[] = [];
  let directory: string | undefined = cwd;
  let own: string[] | undefined;
  const known = (variable: string) =>
    (own ??= definitionsIn(script)).includes(`$${variable}`) ? undefined : lookUp(variable);
  const pathOf = (name: string | undefined) =>
    name && (directory ?? name.startsWith('/')) ? resolve(directory ?? '/', name) : undefined;

  const add = (word: Word, overwrites: boolean) => {
    const value = valueOf(word, known);
    // As in `--input=raw.txt`.
    const name = overwrites ? value : value?.replace(/^[\w-]+=/, '');
    const path = pathOf(name);
    if (name && path && !/^\/(dev|proc)\//.test(path)) {
      uses.push({ path, name: name.includes('\0') ? word.value : name, overwrites });
    }
  };

  const visit = (node: SyntaxNode) => {
    if (node.type === 'Function') return;
    const before = directory;
    forEachChild(node, visit);
    if (node.type === 'Subshell' || node.type === 'CommandExpansion') directory = before;
    if (
      node.type === 'Redirect' &&
      node.target &&
      !(node.operator.endsWith('&') && /^(\d+-?|-)$/.test(node.target.value))
    ) {
      add(node.target, OVERWRITING.includes(node.operator));
    }
    if (node.type === 'For') for (const word of node.wordlist ?? []) add(word, false);
    if (node.type === 'TestUnary') add(node.operand, false);
    if (node.type !== 'Command') return;
    const { name, args } = callOf(node);
    const words = args.filter((arg) => arg.type === 'Word');
    if (name === 'cd' || name === 'pushd' || name === 'popd') {
      const target = words.at(-1);
      directory = target && target.value !== '-' ? pathOf(valueOf(target, known)) : undefined;
    } else if (!PRINTING.includes(name)) {
      for (const word of node.name && name.includes('/') ? [node.name, ...words] : words) add(word, false);
    }
  };
  visit(script);
  return uses;
}
