// All the files that a command may use: those that it declares, and those that its text names.
import { isAbsolute, join, normalize, resolve } from 'node:path';
import { entryOf } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { isImageUri } from '../common/images.js';
import { isJobVariable } from '../common/job-variables.js';
import { valueIn, type Values } from '../common/values.js';
import type { Command } from '../plan/types.js';
import type { CommandOptions } from '../settings/command-options.js';
import type { Settings } from '../settings/table.js';
import type { Variables } from '../shell/expansion.js';
import { filesNamedIn, type Mention } from '../shell/named-files.js';
import { literal, unescaped } from '../shell/patterns.js';
import { parseShell } from '../shell/tree.js';
import { Declarations, type DeclaredFile } from './declared-files.js';
import { existsInCache, readBytes } from '../record/shared-files.js';

export interface CommandFile {
  /** From the run's working directory, unless the command gives it whole. */
  name: string;
  pattern?: string;
  /** `removed` is by `delete` or `rename`. */
  mention: Mention | 'in' | 'in_opt' | 'out' | 'removed';
  declared?: true;
  isDestination?: boolean;
  isErrorOutput?: true;
  /** A part of the name is from the user's shell, so it may be a secret. */
  isFromShell?: boolean;
  /** If it is absent, that is worth recording. */
  mayAppear?: boolean;
}

type Written = Pick<Command, 'text' | 'values' | 'options'>;

/** Each node has system folders of its own, and they are no part of anybody's project. */
const OF_THE_SYSTEM = /^\/(bin|sbin|lib\w*|etc|usr|run|dev|proc|sys)\//;
/** Each scheduler's name for the folder in which the run was submitted. */
const SUBMIT_DIRECTORY = /^(SLURM_SUBMIT_DIR|(PBS|SGE)_O_WORKDIR)$/;
/** Not a number, nor a program or a sentence in quotes. */
const LIKE_A_NAME = /^(?![\d.]+$)[^\s'"{}()|$^*\\]{1,200}$/;

export class CommandFiles {
  private readonly programs = new Map<string, string>();

  /** `cwd` is the run's working directory. */
  constructor(private readonly cwd: string) {}

  /** `settings` has the command's own options on top. `environment` is what its shell starts with. */
  of(command: Written, settings: Settings, environment: NodeJS.ProcessEnv): CommandFile[] {
    const { cwd: base = '.', container, find_files } = settings;
    const own = [
      ...(command.options ? this.declaredBy(command.options, settings) : []),
      ...(find_files ? this.namedBy(command, settings, environment) : []),
    ];
    // `setup` runs in the run's own directory.
    const sourced = (find_files ? settings.setup : [])
      .flatMap((text) => this.namedBy({ text }, { ...settings, cwd: undefined, setup: [] }, environment))
      .filter(({ mention }) => mention === 'reads');
    const files = [
      ...own.flatMap(withFolderOfGlobstar).map((file) => this.fromWorkingDirectory(file, base)),
      ...sourced.map((file) => this.fromWorkingDirectory(file, '.')),
    ];
    const image: CommandFile[] =
      container && !isImageUri(container) ? [{ name: container, mention: 'reads' }] : [];
    return [...files.filter(({ name, declared }) => declared ?? !OF_THE_SYSTEM.test(`${name}/`)), ...image];
  }

  /** Also a whole path into the project, so that a copy of the project follows its own files. */
  private fromWorkingDirectory(file: CommandFile, base: string): CommandFile {
    const rebased = (path: string, quote: (text: string) => string) => {
      const [whole, top] = [isAbsolute(path) ? normalize(path) : join(quote(base), path), quote(this.cwd)];
      return `${whole}/`.startsWith(`${top}/`) ? whole.slice(top.length + 1) || '.' : whole;
    };
    const name = rebased(file.name, (text) => text).replace(/(?<=.)\/$/, '');
    return { ...file, name, pattern: file.pattern && rebased(file.pattern, literal) };
  }

  private declaredBy(options: CommandOptions, settings: Settings): CommandFile[] {
    const { inputs, outputs, deletions, renames } = declarationsOf(options, settings, this.cwd);
    const as = (mention: CommandFile['mention'], { name, pattern }: DeclaredFile): CommandFile => ({
      name,
      pattern,
      mention,
      declared: true,
    });
    return [
      ...inputs.map((file) => as(file.optional ? 'in_opt' : 'in', file)),
      ...[...outputs.map(({ final }) => final), ...renames.map(({ to }) => to)].map((file) =>
        as('out', file),
      ),
      ...[...deletions, ...renames.map(({ from }) => from)].map((file) => as('removed', file)),
    ];
  }

  private namedBy(
    { text, values }: Written,
    settings: Settings,
    environment: NodeJS.ProcessEnv,
  ): CommandFile[] {
    const script = parseShell(text);
    if (!script) return [];
    const preamble = settings.setup.flatMap((line) => parseShell(line) ?? []);
    const fromShell = new Set<string>();
    const namedWith = (shell: NodeJS.ProcessEnv) => {
      const variables: Variables = (name) => {
        if (name === 'PWD') return resolve(this.cwd, settings.cwd ?? '.');
        if (SUBMIT_DIRECTORY.test(name)) return this.cwd;
        const own = valueIn(values, name);
        if (own !== undefined || isJobVariable(name)) return own;
        if (name in shell && name !== 'HOME') fromShell.add(name);
        return valueIn(shell as Values, name);
      };
      return filesNamedIn(script, variables, preamble);
    };
    const named = namedWith(environment);
    const withoutSecrets =
      fromShell.size > 0 ? namedWith({ HOME: environment.HOME, ...settings.env }) : named;
    const recordable = new Set(withoutSecrets.map(({ name }) => name));
    return named.flatMap(({ name, pattern, mention, isDestination, isErrorOutput }): CommandFile | [] => {
      if (mention === 'runs') {
        const found = settings.container ? '' : this.scriptOnPath(name, environment.PATH);
        return found ? { name: found, mention: 'reads' } : [];
      }
      const isFromShell = !recordable.has(name);
      const mayAppear = !pattern && !isDestination && !isFromShell && LIKE_A_NAME.test(name);
      return { name, pattern, mention, isDestination, isErrorOutput, isFromShell, mayAppear };
    });
  }

  /** Empty unless it is a script. A compiled program is the cluster's business, like a module. */
  private scriptOnPath(name: string, searchPath = ''): string {
    return entryOf(this.programs, `${name}\0${searchPath}`, () => {
      const paths = searchPath.split(':').map((folder) => join(folder, name));
      const found = paths.find((path) => tolerantly(() => existsInCache(resolve(this.cwd, path))));
      const start = found && tolerantly(() => readBytes(resolve(this.cwd, found), 0, 2));
      return found && String(start) === '#!' ? found : '';
    });
  }
}

/** Whether the command's own words say that it writes the file. */
export function isSpelledOutput({ mention, isDestination }: CommandFile): boolean {
  return isDestination === true || ['out', 'overwrites', 'appends'].includes(mention);
}

/** `data/**` stands for the files at any depth, as the folder `data` does. */
function withFolderOfGlobstar(file: CommandFile): CommandFile[] {
  const [, folder] = /^([^*?[]*)\/\*\*/.exec(file.pattern ?? '') ?? [];
  return folder ? [file, { ...file, name: unescaped(folder), pattern: undefined }] : [file];
}

/** `settings` has the command's own options on top, and `cwd` is the run's working directory. */
export function declarationsOf(options: CommandOptions, settings: Settings, cwd: string): Declarations {
  return new Declarations(options, resolve(cwd, settings.cwd ?? '.'), settings.storage);
}
