// The variables and functions that a command defines, and those that it needs from elsewhere.
import { readFileSync, statSync } from 'node:fs';
import type { SyntaxNode } from 'unbash';
import { certainTextOf } from '../../shell/expansion.js';
import { callOf, forEachChild, MOST_CHARACTERS, parseShell, someNode, variableOf } from '../../shell/tree.js';
import { type Change, kindOfChange } from './changes.js';

/** A variable is written `$name`, and a function `name`. */
export type Name = string;

/** Each without its `$`. */
export function variablesAmong(names: Iterable<Name>): string[] {
  return [...names].flatMap((name) => (name.startsWith('$') ? name.slice(1) : []));
}

const TAKE_NAMES = ['read', 'mapfile', 'readarray', 'getopts', 'local', 'declare', 'typeset'];

/** What this node itself defines, leaving aside the nodes within it. */
function ownDefinitions(node: SyntaxNode): Name[] {
  if (node.type === 'Function') return [node.name.value];
  if (node.type === 'For' || node.type === 'Select') return [`$${node.name.value}`];
  if (node.type === 'ParameterExpansion') {
    return node.operation?.type === 'Default' && node.operation.operator.endsWith('=')
      ? [`$${node.parameter}`]
      : [];
  }
  if (node.type === 'ArithmeticBinary') {
    return node.operator === '=' && node.left.type === 'ArithmeticWord' ? [`$${node.left.value}`] : [];
  }
  if (node.type !== 'Command') return [];
  const { name, args, words } = callOf(node);
  // `X=1 tool $X` sets X for the tool alone, after `$X` has been read.
  const assigned = (name === '' ? node.prefix : args).flatMap((each) =>
    each.type === 'Assignment' ? each.name : [],
  );
  if (TAKE_NAMES.includes(name)) assigned.push(...words.filter((word) => /^[A-Za-z_]\w*$/.test(word)));
  if (name === 'printf' && words[0] === '-v') assigned.push(...words.slice(1, 2));
  if (name === 'let' || name === 'export') {
    assigned.push(...words.flatMap((word) => /^\w+(?==)/.exec(word) ?? []));
  }
  return assigned.map((variable) => `$${variable}`);
}

/** What is defined in the shell once `node` has run. */
export function definitionsIn(node: SyntaxNode): Name[] {
  const names = ownDefinitions(node);
  if (node.type === 'Function' || node.type === 'Subshell' || node.type === 'CommandExpansion') return names;
  forEachChild(node, (child) => names.push(...definitionsIn(child)));
  return names;
}

/** Their answers do not change as a run goes on, or are meant to be those of the node. */
const READ_NO_FILES =
  /^(basename|dirname|pwd|realpath|readlink|echo|printf|expr|seq|which|nproc|hostname|uname|whoami|id)$/;

/** As in `N=$(wc -l < list)`, `read N < count` and `ALL=(*.txt)`. */
export function takesValueFromFiles(step: SyntaxNode): boolean {
  const readsFiles = (node: SyntaxNode) => {
    if (node.type === 'Assignment') return node.value.type !== 'Word' && /=\([^"']*[*?]/.test(node.text);
    if (node.type !== 'Command') return false;
    const isRedirected = node.redirects.some(({ operator }) => operator === '<');
    return isRedirected || (node !== step && !READ_NO_FILES.test(callOf(node).name));
  };
  return kindOfChange(step) === 'variables' && definitionsIn(step).length > 0 && someNode(step, readsFiles);
}

/** What `source FILE` would define, if the file is there to be read. */
export function sourcedDefinitions({ kind, node }: Change): Name[] {
  const [file] = kind === 'source' && node.type === 'Command' ? callOf(node).args : [];
  const path = file?.type === 'Word' ? certainTextOf(file, (variable) => process.env[variable]) : undefined;
  try {
    const stats = statSync(path ?? '');
    const script =
      path && stats.isFile() && stats.size <= MOST_CHARACTERS && parseShell(readFileSync(path, 'utf8'));
    return script ? definitionsIn(script) : [];
  } catch {
    return [];
  }
}

/** What a command reads or calls before it has defined it, or has run something that might. */
export function needsOf(script: SyntaxNode): Set<Name> {
  const [needed, defined] = [new Set<Name>(), new Set<Name>()];
  let mayDefineAnything = false;
  const need = (name: Name) => mayDefineAnything || defined.has(name) || needed.add(name);

  const visit = (node: SyntaxNode) => {
    const own = ownDefinitions(node);
    const definesFirst = ['Function', 'For', 'Select', 'ArithmeticBinary'].includes(node.type);
    if (definesFirst) for (const name of own) defined.add(name);
    const variable = node.type === 'ArithmeticWord' ? node.value.replace(/^\$/, '') : variableOf(node);
    if (variable) need(`$${variable}`);
    if (node.type === 'Assignment' && node.append) need(`$${node.name}`);
    forEachChild(node, visit);
    for (const name of own) defined.add(name);
    if (node.type !== 'Command') return;
    const { name } = callOf(node);
    need(name);
    mayDefineAnything ||= name === 'eval' || ['source', 'module', 'conda'].includes(kindOfChange(node) ?? '');
  };
  visit(script);
  return needed;
}
