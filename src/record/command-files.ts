// All the files that a command may use: those that it declares, and those that its text names.
import { isAbsolute, join, normalize, resolve } from 'node:path';
import type { ParsedScript } from 'unbash';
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
import { literal } from '../shell/patterns.js';
import { parseShell } from '../shell/tree.js';
import { Declarations, type DeclaredFile } from './declared-files.js';
import { existsInCache, readBytes } from './shared-files.js';

export interface CommandFile {
  /** From the run's working directory, unless the command gives it whole. */
  name: string;
  pattern?: string;
  mention: Mention | 'in' | 'in_opt' | 'out';
  declared?: true;
}

/** Each node has its own, and they are no part of anybody's project. */
const OF_THE_SYSTEM = /^\/(bin|sbin|lib\w*|etc|usr|run|dev|proc|sys)\//;
const MOST_PARSED = 100;

export class CommandFiles {
  private readonly scripts = new Map<string, ParsedScript | null>();
  private readonly programs = new Map<string, string>();

  /** `cwd` is the run's working directory. */
  constructor(private readonly cwd: string) {}

  /** `settings` has the command's own options on top. `environment` is what its shell starts with. */
  of(command: Command, settings: Settings, environment: NodeJS.ProcessEnv): CommandFile[] {
    const { cwd: base = '.', container } = settings;
    const files = [
      ...(command.options ? this.declaredBy(command.options, settings) : []),
      ...(settings.find_files ? this.namedBy(command, settings, environment) : []),
    ].map((file) => ({
      ...file,
      name: isAbsolute(file.name) ? normalize(file.name) : join(base, file.name),
      pattern: file.pattern && (isAbsolute(file.pattern) ? file.pattern : join(literal(base), file.pattern)),
    }));
    const isOurs = ({ name, declared }: CommandFile) =>
      declared ?? (!OF_THE_SYSTEM.test(name) || name.startsWith(`${this.cwd}/`));
    const image: CommandFile[] =
      container && !isImageUri(container) ? [{ name: container, mention: 'reads' }] : [];
    return [...files.filter(isOurs), ...image];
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
      ...[...deletions, ...renames.map(({ from }) => from)].map((file) => as('names', file)),
    ];
  }

  private namedBy(
    { text, values }: Command,
    settings: Settings,
    environment: NodeJS.ProcessEnv,
  ): CommandFile[] {
    const script = this.parse(text);
    if (!script) return [];
    const variables: Variables = (name) => {
      if (name === 'PWD') return resolve(this.cwd, settings.cwd ?? '.');
      return (
        valueIn(values, name) ?? (isJobVariable(name) ? undefined : valueIn(environment as Values, name))
      );
    };
    const preamble = settings.setup.flatMap((line) => this.parse(line) ?? []);
    return filesNamedIn(script, variables, preamble).flatMap(
      ({ name, pattern, mention }): CommandFile | [] => {
        if (mention !== 'runs') return { name, pattern, mention };
        const found = settings.container ? '' : this.scriptOnPath(name, environment.PATH);
        return found ? { name: found, mention: 'reads' } : [];
      },
    );
  }

  private parse(text: string): ParsedScript | null {
    if (this.scripts.size > MOST_PARSED) this.scripts.clear();
    return entryOf(this.scripts, text, () => parseShell(text) ?? null);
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

/** `settings` has the command's own options on top, and `cwd` is the run's working directory. */
export function declarationsOf(options: CommandOptions, settings: Settings, cwd: string): Declarations {
  return new Declarations(options, resolve(cwd, settings.cwd ?? '.'), settings.storage);
}
