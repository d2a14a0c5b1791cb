// The files that a command names, and what its text says that it does with each.
import { isAbsolute, join } from 'node:path';
import type { Assignment, Command, For, Redirect, SyntaxNode, Word } from 'unbash';
import { unique } from '../common/collections.js';
import type { Value } from '../common/values.js';
import { fieldsOf, textOf, type Variables } from './expansion.js';
import { isGlob, literal, unescaped } from './patterns.js';
import { callOf, forEachChild, parseShell } from './tree.js';

/**
 * - `runs`: a name to look for on the PATH
 * - `reads`: a script, or after `<`
 * - `edits`: changed in place, as by `sed -i`
 * - `overwrites`, `appends`: after `>` and `>>`
 * - `names`: any other word. Only the file itself can tell what became of it.
 */
export type Mention = 'runs' | 'reads' | 'edits' | 'overwrites' | 'appends' | 'names';

export interface NamedFile {
  /** From the directory in which the command starts. */
  name: string;
  /** If it is a glob. */
  pattern?: string;
  mention: Mention;
  /** The word as it was typed, without its quotes. */
  word: string;
  /** If it is a folder, the command writes there or removes it, as after `-o` or `rm`, and does not read it. */
  isDestination?: boolean;
  /** It follows `2>` or `&>`. */
  isErrorOutput?: true;
}

/** Their words are text, not files. */
const PRINTS = /^(echo|printf)$/;
const TAKE_NO_FILES = /^(sleep|seq|true|false|:|exit|set|basename|dirname|module|ml)$/;
const INTERPRETER = /(^|\/)(\.|source|(ba|da|z|k)?sh|python[\d.]*|torchrun|Rscript|perl|ruby|node|julia)$/;
const SCRIPT = /\.(py|r|sh|bash|pl|rb|[cm]?js|jl)$/i;
const SHELL = /(^|\/)(ba|da|z|k)?sh$/;
const DECLARING = /^(export|declare|typeset|local|readonly)$/;
const DESTINATION_OPTION =
  /^(-[oO]|--?(out|dest|save|log|te?mp|work)[\w-]*|[\w.]*(out|save|log)[\w.]*(?==))(=|$)/i;
const COPIES = /(^|\/)(cp|mv|ln|rsync|scp|install)$/;
const REMOVES = /^(rm|rmdir)$/;
/** For these, and after these options, a lone dot is a pattern or a separator, and not the project's folder. */
const TAKES_A_DOT = /^([ez]?grep|jq|tr|-[dFst])$/;
/** Loops within loops multiply. */
const MOST_STEPS = 500_000;

/** `preamble` are lines that ran in the same shell before it, of which only the variables matter. */
export function filesNamedIn(
  script: SyntaxNode,
  variables: Variables,
  preamble: SyntaxNode[] = [],
): NamedFile[] {
  const walk = new Walk(variables);
  for (const line of preamble) walk.visit(line);
  walk.beginCommand();
  walk.visit(script);
  for (const file of walk.files) file.isDestination ||= walk.madeFolders.has(file.name.replace(/\/$/, ''));
  return walk.files;
}

/** The names that a word may hold besides itself, as in `--in=a`, `a,b`, `CLIP:a:2`, `-ca`, `+cfg=a` and `@a`. */
function namesWithin(field: string): string[] {
  const [, value = ''] = /^\+*[\w.-]+=(.+)/s.exec(field) ?? [];
  const isText = /\s|:\/\//.test(field);
  const pieces = isText ? [] : field.replace(/^-[A-Za-z](?=[^=]*$)/, '').split(/[,:=;@]/);
  const mayBeName = (piece: string, at: number) =>
    !/^([-+].*|[\d.]*|\/)$/.test(piece) && !(at === 0 && value !== '');
  return unique([value, ...pieces.filter(mayBeName)]).filter((name) => name !== '' && name !== field);
}

/** What follows an interpreter. With other words about, as in `srun python -u train.py`, it must look like a script. */
function scriptAmong(words: Word[]): Word | undefined {
  const at = words.findIndex(({ value }, index) => INTERPRETER.test(value) && (index === 0 || value !== '.'));
  const next = at < 0 ? undefined : words.slice(at + 1).find(({ value }) => !value.startsWith('-'));
  return next && ((at === 0 && next === words[1]) || SCRIPT.test(next.value)) ? next : undefined;
}

class Walk {
  files: NamedFile[] = [];
  readonly madeFolders = new Set<string>();
  /** Undefined after a `cd` to a place that cannot be known. */
  private directory?: string = '.';
  private assigned = new Map<string, Value | undefined>();
  private steps = 0;

  constructor(private readonly given: Variables) {}

  private readonly variables: Variables = (name) => {
    if (this.assigned.has(name)) return this.assigned.get(name);
    return name === 'PWD' && this.directory !== '.' ? undefined : this.given(name);
  };

  /** What the job really exports, and the values of `each`, beat what the preamble seems to set. */
  beginCommand(): void {
    [this.files, this.directory] = [[], '.'];
    for (const name of this.assigned.keys()) if (this.given(name) !== undefined) this.assigned.delete(name);
  }

  readonly visit = (node: SyntaxNode): void => {
    if (node.type === 'Function' || ++this.steps > MOST_STEPS) return;
    if (node.type === 'For') this.visitLoop(node);
    else if (node.type === 'Subshell' || node.type === 'CommandExpansion') {
      this.inSubshell(() => forEachChild(node, this.visit));
    } else forEachChild(node, this.visit);

    if (node.type === 'Redirect') this.noteRedirect(node);
    else if (node.type === 'TestUnary') this.note(node.operand, 'names');
    else if (node.type === 'Command') this.noteCommand(node);
  };

  private inSubshell(walk: () => void): void {
    const [directory, assigned] = [this.directory, new Map(this.assigned)];
    walk();
    [this.directory, this.assigned] = [directory, assigned];
  }

  /** A variable that stands for a glob's matches is taken for the glob. */
  private visitLoop({ name, wordlist = [], body }: For): void {
    const values = wordlist.flatMap((word) => fieldsOf(word, this.variables));
    for (const word of wordlist) this.note(word, 'names');
    for (const value of values.length > 0 ? values : [undefined]) {
      this.assigned.set(name.value, value === undefined || isGlob(value) ? undefined : unescaped(value));
      this.visit(body);
    }
  }

  private noteRedirect({ operator, target, descriptor }: Redirect): void {
    if (!target || (operator.endsWith('&') && /^(\d+-?|-)$/.test(target.value))) return;
    const mention = operator === '<>' ? 'edits' : operator.startsWith('<') ? 'reads' : 'overwrites';
    const isErrorOutput =
      operator.startsWith('&') || (descriptor?.type === 'FileDescriptor' && descriptor.value === 2);
    this.note(target, operator.endsWith('>>') ? 'appends' : mention, {
      isErrorOutput: isErrorOutput || undefined,
    });
  }

  private noteCommand(command: Command): void {
    const { name, args, words } = callOf(command);
    const isSetting = name === '' || DECLARING.test(name);
    for (const each of [...command.prefix, ...args]) {
      if (each.type !== 'Assignment') continue;
      if (isSetting) this.assign(each);
      // As in `CONFIG=a.yml tool`.
      if (name !== '' && each.value.type === 'Word') this.note(each.value, 'names');
    }
    const operands = args.filter((arg) => arg.type === 'Word');
    if (name === 'cd' || name === 'pushd' || name === 'popd') this.changeDirectory(operands.at(-1));
    else if (name === 'read') for (const word of words) this.assigned.set(word, undefined);
    else if (name === 'mkdir') for (const file of this.filesOf(operands)) this.madeFolders.add(file.name);
    else if (PRINTS.test(name)) this.files.push(...this.filesOf(operands).filter(({ pattern }) => pattern));
    else if (command.name && !isSetting && !TAKE_NO_FILES.test(name)) this.noteCall(command.name, operands);
  }

  private noteCall(program: Word, operands: Word[]): void {
    this.note(program, 'runs');
    const has = (option: RegExp) => operands.some(({ value }) => option.test(value));
    const editsInPlace = /(^|\/)(sed|perl)$/.test(program.value) && has(/^(-[nprE]*i|--in-place)/);
    const appends = program.value === 'tee' && has(/^(-a|--append)$/);
    const usual = editsInPlace ? 'edits' : appends ? 'appends' : 'names';
    const script = scriptAmong([program, ...operands]);
    operands.forEach((word, at) => {
      const before = (operands[at - 1] ?? program).value;
      const isCode = /^-\w*c$/.test(before) && SHELL.test((operands[at - 2] ?? program).value);
      const code = isCode ? parseShell(textOf(word, this.variables) ?? '') : undefined;
      const isDestination =
        REMOVES.test(program.value) ||
        (COPIES.test(program.value) && at === operands.length - 1) ||
        DESTINATION_OPTION.test(word.value.includes('=') ? word.value : before.replace(/.*=.*/s, ''));
      const isDot = word.value === '.' && (TAKES_A_DOT.test(program.value) || TAKES_A_DOT.test(before));
      if (code) this.inSubshell(() => this.visit(code));
      else if (!isDot) this.note(word, word === script ? 'reads' : usual, { isDestination });
    });
  }

  private assign({ name, value, index, text }: Assignment): void {
    const fields = value.type === 'Word' ? [] : value.elements.map((word) => fieldsOf(word, this.variables));
    const isKnown = fields.every((some) => some.length > 0 && !some.some(isGlob));
    if (value.type !== 'Word') for (const word of value.elements) this.note(word, 'names');
    const known = value.type === 'Word' ? textOf(value, this.variables) : fields.flat().map(unescaped);
    this.assigned.set(name, index || text.startsWith(`${name}+`) || !isKnown ? undefined : known);
  }

  private changeDirectory(target?: Word): void {
    const path = target && target.value !== '-' ? textOf(target, this.variables) : undefined;
    this.directory = path === undefined ? undefined : this.within(this.directory, path);
  }

  private within(directory: string | undefined, path: string): string | undefined {
    return isAbsolute(path) || directory === '.' ? path : directory && join(directory, path);
  }

  private note(word: Word, mention: Mention, more: Partial<NamedFile> = {}): void {
    for (const file of this.filesOf([word], mention)) this.files.push({ ...file, ...more });
  }

  private filesOf(words: Word[], mention: Mention = 'names'): NamedFile[] {
    const fields = words.flatMap((word) => fieldsOf(word, this.variables).map((field) => ({ word, field })));
    return fields.flatMap(({ word: { value: word }, field }): NamedFile[] => {
      if (mention === 'runs' && !field.includes('/')) return [{ name: unescaped(field), mention, word }];
      // The whole word counts too, since a folder may be called `year=2020`.
      const names = mention === 'names' ? [field.replace(/^-.*/s, ''), ...namesWithin(field)] : [field];
      return names.flatMap((name) => {
        const pattern = name && this.within(this.directory && literal(this.directory), name);
        if (!pattern) return [];
        return {
          name: unescaped(pattern),
          pattern: isGlob(pattern) ? pattern : undefined,
          mention: mention === 'runs' ? 'reads' : mention,
          word,
        };
      });
    });
  }
}
