// The files that a command names, and what its text says that it does with each.
import { isAbsolute, join } from 'node:path';
import type { Assignment, Command, For, Redirect, SyntaxNode, Word } from 'unbash';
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
}

/** Their words are text, not files. */
const TAKE_NO_FILES = /^(echo|printf|sleep|seq|true|false|:|exit|set|mkdir|basename|dirname|module|ml)$/;
const INTERPRETER = /(^|\/)(\.|source|(ba|da|z|k)?sh|python[\d.]*|torchrun|Rscript|perl|ruby|node|julia)$/;
const SCRIPT = /\.(py|r|sh|bash|pl|rb|[cm]?js|jl)$/i;
const SHELL = /(^|\/)(ba|da|z|k)?sh$/;
const DECLARING = /^(export|declare|typeset|local|readonly)$/;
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
  return walk.files;
}

/** What follows an interpreter. With other words about, as in `srun python -u train.py`, it must look like a script. */
function scriptAmong(words: Word[]): Word | undefined {
  const at = words.findIndex(({ value }, index) => INTERPRETER.test(value) && (index === 0 || value !== '.'));
  const next = at < 0 ? undefined : words.slice(at + 1).find(({ value }) => !value.startsWith('-'));
  return next && ((at === 0 && next === words[1]) || SCRIPT.test(next.value)) ? next : undefined;
}

class Walk {
  files: NamedFile[] = [];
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

  private noteRedirect({ operator, target }: Redirect): void {
    if (!target || (operator.endsWith('&') && /^(\d+-?|-)$/.test(target.value))) return;
    const mention = operator === '<>' ? 'edits' : operator.startsWith('<') ? 'reads' : 'overwrites';
    this.note(target, operator.endsWith('>>') ? 'appends' : mention);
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
      if (code) this.inSubshell(() => this.visit(code));
      else this.note(word, word === script ? 'reads' : usual);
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

  private note(word: Word, mention: Mention): void {
    for (const field of fieldsOf(word, this.variables)) {
      if (mention === 'runs' && !field.includes('/')) {
        this.files.push({ name: unescaped(field), mention, word: word.value });
        continue;
      }
      // As in `--input=raw.txt`, though a folder may be called `year=2020` too.
      const [, value] = mention === 'names' ? (/^[\w.-]+=(.+)/s.exec(field) ?? []) : [];
      for (const written of [field.startsWith('-') && mention === 'names' ? '' : field, value]) {
        const pattern = written && this.within(this.directory && literal(this.directory), written);
        if (!pattern) continue;
        this.files.push({
          name: unescaped(pattern),
          pattern: isGlob(pattern) ? pattern : undefined,
          mention: mention === 'runs' ? 'reads' : mention,
          word: word.value,
        });
      }
    }
  }
}
