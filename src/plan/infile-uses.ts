// What the infile alone says that a command does with files. A plan is made again on other hosts as it grows, so
// nothing here depends on the environment, the current directory or the files themselves.
import { normalize } from 'node:path';
import type { ParsedScript } from 'unbash';
import { byId } from '../common/collections.js';
import { isJobVariable } from '../common/job-variables.js';
import { valueIn, type Values } from '../common/values.js';
import { filesNamedIn, type NamedFile } from '../shell/named-files.js';
import { isGlob, literal } from '../shell/patterns.js';
import { parseShell } from '../shell/tree.js';
import type { Command, Plan, Stage } from './types.js';

export interface InfileUse {
  /** From the run's directory, unless it is whole. */
  path: string;
  pattern?: string;
  /** `names` gives no sign of either reading or writing. `removes` is by `delete` or `rename`. */
  role: 'reads' | 'writes' | 'names' | 'removes';
  /** Every command of its sweep has this very name. */
  isOfAllRows?: boolean;
}

/** Marks a variable that only the job will know. */
const UNKNOWN = '\x01';
/** Stands for `$PWD`. */
const START = `/${UNKNOWN}PWD`;
/** Marks the place of a value in a name. */
const SLOT = '\x02';
/** Such a value is one word, and no option, glob or list, so it changes nothing but the names that hold it. */
const PLAIN_VALUE = /^[\w./][\w./+-]*$/;
const CHANGES_A_VALUE = /\$\{(?!\w+\})|\b(base|dir)name\b/;
const UNTIDY = /(^|\/)\.\.?(\/|$)|\/\/|.\/$/;

/** What the commands of one line have in common. */
interface Sweep {
  text: string;
  stage: number;
  script?: ParsedScript;
  /** Each name in pieces, of which every second one is a variable. Filling those in is far faster than a walk. */
  templates?: { file: NamedFile; pieces: string[]; pattern?: string[] }[];
  variables: string[];
  constants?: Set<string>;
}

export class InfileUses {
  private last?: Sweep;

  constructor(private readonly plan: Plan) {}

  /** Fastest for commands in the order of their ids. */
  of(command: Command): InfileUse[] {
    const { given } = byId(this.plan.stages, command.stage);
    const cwd = command.options?.cwd ?? given.cwd ?? '.';
    const uses = declaredBy(command, given, cwd);
    if (!(command.options?.find_files ?? given.find_files ?? true)) return uses;
    const sweep = this.sweepOf(command, given);
    for (const file of namedBy(command, sweep, given)) {
      const path = pathOf(file.name, cwd);
      if (file.mention === 'runs' || /^\/(dev|proc)\//.test(path)) continue;
      uses.push({
        path,
        pattern: file.pattern && pathOf(file.pattern, literal(cwd)),
        role: roleOf(file),
        isOfAllRows: sweep.constants?.has(file.name) && command.options?.cwd === undefined,
      });
    }
    return uses;
  }

  declaredBy(command: Command): InfileUse[] {
    const { given } = byId(this.plan.stages, command.stage);
    return declaredBy(command, given, command.options?.cwd ?? given.cwd ?? '.');
  }

  private sweepOf({ text, stage, values }: Command, given: Stage['given']): Sweep {
    const { last } = this;
    const variables = Object.keys(values ?? {});
    if (last?.text === text && last.stage === stage && sameItems(last.variables, variables)) return last;
    const sweep: Sweep = (this.last = { text, stage, variables, script: parseShell(text) });
    if (!values || !sweep.script) return sweep;
    const slots = Object.fromEntries(variables.map((name) => [name, `${SLOT}${name}${SLOT}`]));
    const files = walk(sweep.script, slots, given);
    sweep.constants = new Set(files.flatMap(({ name }) => (name.includes(SLOT) ? [] : name)));
    if (CHANGES_A_VALUE.test(text)) return sweep;
    sweep.templates = files.map((file) => ({
      file,
      pieces: file.name.split(SLOT),
      pattern: file.pattern?.split(SLOT),
    }));
    return sweep;
  }
}

function sameItems(a: string[], b: string[]): boolean {
  return a.length === b.length && a.every((item, index) => item === b[index]);
}

function namedBy({ values = {} }: Command, { script, templates }: Sweep, given: Stage['given']): NamedFile[] {
  const isPlain = (piece: string, at: number) => {
    const value = at % 2 === 0 || values[piece];
    return value === true || (typeof value === 'string' && PLAIN_VALUE.test(value));
  };
  if (!templates?.every(({ pieces }) => pieces.every(isPlain))) {
    return script ? walk(script, values, given) : [];
  }
  const fill = (pieces: string[]) =>
    pieces.reduce((text, piece, at) => text + (at % 2 === 0 ? piece : String(values[piece])), '');
  return templates.map(({ file, pieces, pattern }) =>
    pieces.length === 1 ? file : { ...file, name: fill(pieces), pattern: pattern && fill(pattern) },
  );
}

function walk(script: ParsedScript, values: Values, { env }: Stage['given']): NamedFile[] {
  return filesNamedIn(script, (name) => {
    const own = valueIn(values, name);
    if (own !== undefined) return own;
    if (name === 'PWD') return START;
    return isJobVariable(name) ? undefined : (valueIn(env, name) ?? `${UNKNOWN}${name}${UNKNOWN}`);
  });
}

function roleOf({ mention, isDestination }: NamedFile): InfileUse['role'] {
  if (mention === 'reads') return 'reads';
  return isDestination || mention === 'overwrites' || mention === 'appends' ? 'writes' : 'names';
}

function declaredBy({ options }: Command, { storage = {} }: Stage['given'], cwd: string): InfileUse[] {
  if (!options) return [];
  const patterns = new Map(options.patterns);
  const withoutClass = (name: string) =>
    name.replace(/^([^:/]+):(?=.)/, (all, prefix: string) => (Object.hasOwn(storage, prefix) ? '' : all));
  const as = (role: InfileUse['role'], ...lists: (string[] | undefined)[]) =>
    lists.flatMap((names = []) =>
      names.map((name): InfileUse => {
        const glob = role === 'removes' ? '' : (patterns.get(name) ?? name);
        const pattern = isGlob(glob) ? pathOf(withoutClass(glob), literal(cwd)) : undefined;
        return { path: pathOf(withoutClass(name), cwd), pattern, role };
      }),
    );
  const renamed = (side: number) => options.rename?.map((pair) => pair.split(':')[side] ?? '');
  return [
    ...as('reads', options.in, options.in_opt),
    ...as('writes', options.out, options.out_opt, renamed(1)),
    ...as('removes', options.delete, renamed(0)),
  ];
}

function pathOf(name: string, cwd: string): string {
  const own = name.startsWith(START) ? `.${name.slice(START.length)}` : name;
  const path = cwd === '.' || own.startsWith('/') ? own : `${cwd}/${own}`;
  return UNTIDY.test(path) ? normalize(path).replace(/(?<=.)\/$/, '') : path;
}
