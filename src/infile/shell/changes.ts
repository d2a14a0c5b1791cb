// What a command changes in its own shell, as opposed to the work that it does.
import type { ParsedScript, SyntaxNode } from 'unbash';
import { callOf, forEachChild, someNode } from '../../shell/tree.js';

export type ChangeKind =
  | 'directory'
  | 'variables'
  | 'function'
  | 'options'
  | 'module'
  | 'conda'
  /** It runs shell that we cannot see, in this shell. */
  | 'source'
  | 'trap'
  | 'redirection'
  | 'exit';

export interface Change {
  kind: ChangeKind;
  node: SyntaxNode;
}

type Rule = [kind: ChangeKind, applies: (words: string[]) => boolean];

const always = () => true;
const hasOperand = (words: string[]) => words.some((word) => !word.startsWith('-'));
const declares = (words: string[]) => hasOperand(words) && !words.some((word) => /^-[pF]/.test(word));
const firstIs = (pattern: RegExp) => (words: string[]) =>
  pattern.test(words.find((word) => !word.startsWith('-')) ?? '');
const activates = firstIs(/^(de)?activate$/);

/** With other words most of these only print something, as `module list` and `umask` do. */
const RULES = new Map<string, Rule>(
  Object.entries({
    cd: ['directory', always],
    pushd: ['directory', always],
    popd: ['directory', always],
    export: ['variables', declares],
    declare: ['variables', (words) => declares(words) && !words.includes('-f')],
    typeset: ['variables', (words) => declares(words) && !words.includes('-f')],
    readonly: ['variables', declares],
    unset: ['variables', hasOperand],
    read: ['variables', always],
    mapfile: ['variables', always],
    readarray: ['variables', always],
    let: ['variables', always],
    shift: ['variables', always],
    printf: ['variables', ([first]) => first === '-v'],
    ':': ['variables', (words) => words.some((word) => /\$\{\w+:?=/.test(word))],
    set: ['options', (words) => !/^([-+]o)?$/.test(words.join(' '))],
    shopt: ['options', (words) => hasOperand(words) && words.some((word) => /^-\w*[su]/.test(word))],
    umask: ['options', hasOperand],
    ulimit: ['options', hasOperand],
    alias: ['options', (words) => words.some((word) => word.includes('='))],
    unalias: ['options', always],
    module: [
      'module',
      firstIs(/^(load|add|try-load|unload|rm|del|purge|swap|switch|use|unuse|reset|restore)$/),
    ],
    ml: ['module', firstIs(/^(?!(av|avail|list|spider|show|whatis|help|key|keyword|save|savelist)$)./)],
    conda: ['conda', activates],
    mamba: ['conda', activates],
    micromamba: ['conda', activates],
    spack: ['source', (words) => /^(load|unload|env (de)?activate)\b/.test(words.join(' '))],
    deactivate: ['source', always],
    workon: ['source', hasOperand],
    source: ['source', always],
    '.': ['source', always],
    // `eval "$(tool init)"` sets a tool up, while `eval "$command"` does work.
    eval: ['source', (words) => /^(\$\(|`)/.test(words.join(''))],
    trap: ['trap', declares],
    exec: ['redirection', (words) => words.length === 0],
    exit: ['exit', always],
  } satisfies Record<string, Rule>),
);

export function kindOfChange(node: SyntaxNode): ChangeKind | undefined {
  if (node.type === 'Function') return 'function';
  if (node.type === 'ArithmeticCommand') {
    return /\+\+|--|(?<![=!<>])=(?!=)/.test(node.body) ? 'variables' : undefined;
  }
  if (node.type !== 'Command') return undefined;
  const { name, words } = callOf(node);
  if (name === '') return node.prefix.some(({ type }) => type === 'Assignment') ? 'variables' : undefined;
  const [kind, applies] = RULES.get(name) ?? [];
  return applies?.(words) ? kind : undefined;
}

const BUILTIN = `(?:(?:builtin|command|time)\\s+)?(?:${[...RULES.keys()].join('|').replace('.', '\\.')})(?![^\\s;&|<>)])`;
const CHANGE = String.raw`\s*(?:(?:then|else|do)\s+)?(?:${BUILTIN}|\w+(?:\[[^\]]*\])?\+?=|function\s|\(\(|[\w:.-]+\s*\(\s*\))`;
const STARTS_WITH_CHANGE = new RegExp(`^${CHANGE}`);
/** The later parts of a pipeline have shells of their own. */
const GOES_ON_TO_CHANGE = new RegExp(String.raw`(?:[;&{()\n]|\|\|)${CHANGE}`);
const IS_CHANGE = new RegExp(
  String.raw`^\s*(?:${BUILTIN}|(?:fi|done|esac)\b|\w+\[|(?:\w+\+?=\S*\s*)+(?:$|[\d<>]|${BUILTIN}))`,
);
const QUOTED = /\\.|'[^']*'|"(?:\\.|[^"\\$`]|\$(?!\())*"|\$\{\w+\}/g;

/** Says no to most commands without parsing them, which would take seconds for a million. */
export function mayEndInChange(text: string): boolean {
  if (!STARTS_WITH_CHANGE.test(text) && !GOES_ON_TO_CHANGE.test(text)) return false;
  const bare = text.replace(QUOTED, '_');
  if (/[(){}`#\n]|\|\|/.test(bare)) return true;
  return IS_CHANGE.test(bare.split(/&&|;|&(?=\s)/).findLast((step) => step.trim()) ?? '');
}

/** The changes with which a command may end, in their order. */
export function trailingChanges(node: SyntaxNode): Change[] {
  const kind = kindOfChange(node);
  if (kind) return [{ kind, node }];
  if (node.type === 'Script' || node.type === 'CompoundList') return trailingOf(node.commands);
  if (node.type === 'Statement') return node.background ? [] : trailingChanges(node.command);
  if (node.type === 'Redirected') return trailingChanges(node.command);
  if (node.type === 'BraceGroup') return trailingChanges(node.body);
  if (node.type === 'Pipeline') return node.commands.length > 1 ? [] : trailingOf(node.commands);
  if (node.type === 'AndOr') {
    // What comes before `||` is the end when it succeeds.
    return node.commands.reduce<Change[]>((before, next, index) => {
      const isLast = node.operators[index - 1] === '||' || onlyChanges(next);
      return [...(isLast ? before : []), ...trailingChanges(next)];
    }, []);
  }
  if (node.type === 'If') {
    return [node.then, ...node.elif.map(({ then }) => then), ...(node.else ? [node.else] : [])].flatMap(
      trailingChanges,
    );
  }
  if (node.type === 'Case') return node.items.flatMap(({ body }) => trailingChanges(body));
  // A loop that does work keeps its counter for its own next turn.
  const isLoop = node.type === 'For' || node.type === 'ArithmeticFor' || node.type === 'While';
  return isLoop && !doesWork(node.body) ? trailingChanges(node.body) : [];
}

function trailingOf(sequence: readonly SyntaxNode[]): Change[] {
  const start = Math.max(
    0,
    sequence.findLastIndex((node) => !onlyChanges(node)),
  );
  return sequence.slice(start).flatMap(trailingChanges);
}

function onlyChanges(node: SyntaxNode): boolean {
  return !doesWork(node) && trailingChanges(node).length > 0;
}

const TESTS = ['[', 'test', 'type', 'which', 'command', 'hash'];
const HARMLESS = [...TESTS, 'echo', 'printf', 'true', 'false', ':'];

/** Anything but changing its shell, testing and printing. */
export function doesWork(node: SyntaxNode): boolean {
  if (kindOfChange(node)) return false;
  if (node.type === 'Word') return false;
  if (node.type === 'Command') {
    const writes = node.redirects.some(
      (each) =>
        /^(>>?|&>)$/.test(each.operator) && !('target' in each && each.target?.value.startsWith('/dev/')),
    );
    return writes || !HARMLESS.includes(callOf(node).name);
  }
  let found = false;
  forEachChild(node, (child) => (found ||= doesWork(child)));
  return found;
}

export function startsWithTest({ commands: [first] }: ParsedScript): boolean {
  const isTest = (node: SyntaxNode | undefined): boolean => {
    if (node?.type === 'Statement') return isTest(node.command);
    if (node?.type === 'AndOr' || node?.type === 'Pipeline') return isTest(node.commands[0]);
    if (node?.type === 'If') return isTest(node.clause.commands[0]);
    if (node?.type === 'Command') return TESTS.includes(callOf(node).name);
    return node?.type === 'TestCommand' || node?.type === 'ArithmeticCommand';
  };
  return isTest(first);
}

const UNDOES =
  /^(cd (-|(\.\.\/?)+|\$\{?\w+\}?)$|popd|set \+|shopt -u|unset|trap - |(module|ml) (unload|rm|purge)|(\w+ )?deactivate)/;

/** `cd out && make && cd ..` tidies up after itself, and means nothing for later commands. */
export function isUndoing(script: ParsedScript, { kind, node }: Change): boolean {
  if (node.type !== 'Command') return false;
  // As in `tool; exit 0`, where it only says what the command's result is to be.
  if (kind === 'exit') return script.commands.length > 1 && script.commands.at(-1)?.command === node;
  const { name, words } = callOf(node);
  const isEarlier = (other: SyntaxNode) => other.end <= node.pos && kindOfChange(other) !== undefined;
  const hasWorkBetween = (change: SyntaxNode) =>
    someNode(
      script,
      (other) =>
        other.type === 'Command' && other.pos >= change.end && other.end <= node.pos && doesWork(other),
    );
  return (
    UNDOES.test([name, ...words].join(' ')) &&
    someNode(script, (other) => isEarlier(other) && hasWorkBetween(other))
  );
}

/** An `exit` that reports a failure. A bare one after `||` passes a failure on. */
export function isFailingExit(script: ParsedScript, { kind, node }: Change): boolean {
  if (kind !== 'exit' || node.type !== 'Command') return false;
  const [status] = callOf(node).words;
  const followsFailure = (other: SyntaxNode) =>
    other.type === 'AndOr' &&
    other.commands.some((each, index) => each === node && other.operators[index - 1] === '||');
  return status === undefined ? someNode(script, followsFailure) : status !== '0';
}
