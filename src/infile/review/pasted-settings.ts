// The `#HPC` lines that we advise, and what they would add up to if the user pasted them all.
import { isAbsolute, join, relative, resolve } from 'node:path';
import { shellQuote } from '../../common/shell.js';
import type { Stage } from '../../plan/types.js';
import { expandHome } from '../../settings/kinds.js';
import { directiveLine } from '../assignments.js';

type Key = 'cwd' | 'conda_env' | 'module' | 'setup';

interface Stated {
  values: string[];
  /** Of the last directive that stated them. */
  line: number;
}

export class PastedSettings {
  /** Variables whose value is plain to see. */
  readonly variables = new Map<string, string | undefined>();
  private readonly stated = new Map<Key, Stated>();
  /** Where each was last stated by the infile itself. */
  private readonly origins = new Map<Key, number>();
  /** A command ends a block of directives, and a list in a later block replaces the earlier one. */
  private lastCommandLine = 0;
  private waitedUpTo = 0;
  private line = 0;
  private env: Record<string, string> = {};
  /** Where the setup lines so far leave their shell. */
  private setupDirectory = '.';

  constructor(private readonly source: string) {}

  passCommand(line: number): void {
    this.lastCommandLine = line;
  }

  /** None, if no command has come since the last that was advised. */
  addWait(): string[] {
    const isNeeded = this.lastCommandLine > this.waitedUpTo;
    this.waitedUpTo = this.lastCommandLine;
    return isNeeded ? ['wait'] : [];
  }

  /** A command among the advised lines, which those after it wait for. */
  addCommand(text: string): string[] {
    this.lastCommandLine = this.line - 0.5;
    for (const stated of this.stated.values()) stated.line = 0;
    this.waitedUpTo = this.lastCommandLine;
    return [text, 'wait'];
  }

  /** Takes in what the infile's own directives have said up to this line. */
  moveTo(line: number, { given, origins }: Stage): void {
    this.line = line;
    this.env = given.env ?? {};
    for (const key of ['cwd', 'conda_env', 'module', 'setup'] as const) {
      const origin = origins[key]?.source === this.source ? (origins[key].line ?? 0) : 0;
      if (given[key] === undefined || this.origins.get(key) === origin) continue;
      this.origins.set(key, origin);
      const addsUp = Array.isArray(given[key]) && this.isOpen(key);
      this.stated.set(key, {
        values: [...(addsUp ? this.valuesOf(key) : []), given[key]].flat(),
        line: origin,
      });
    }
  }

  get cwd(): string {
    return this.valuesOf('cwd')[0] ?? '.';
  }

  get condaEnv(): string | undefined {
    return this.valuesOf('conda_env')[0];
  }

  valueOf(variable: string): string | undefined {
    if (this.variables.has(variable)) return this.variables.get(variable);
    if (variable === 'PWD') return this.cwd.startsWith('/') ? this.cwd : join(process.cwd(), this.cwd);
    return this.env[variable] ?? process.env[variable];
  }

  /** Setup runs after `env`, `module` and `conda_env`, so what it touches can only be changed there again. */
  setupMentions(pattern: RegExp): boolean {
    return this.valuesOf('setup').some((line) => pattern.test(line));
  }

  set(key: 'cwd' | 'conda_env', value: string): string[] {
    this.stated.set(key, { values: [value], line: this.line });
    return [directiveLine(key, value)];
  }

  addModules(names: string[]): string[] {
    return [directiveLine('module', this.add('module', names).join(' '))];
  }

  /** Setup starts where the run was submitted, so a line that needs `cwd` must go there first. */
  addSetup(line: string, needsCwd = false): string[] {
    const [from, to] = [expandHome(this.setupDirectory), expandHome(this.cwd)];
    // A relative way still holds in a copy of the project.
    const way = isAbsolute(to) ? to : relative(from, to);
    const mustMove = needsCwd && resolve(from) !== resolve(to);
    if (mustMove) this.setupDirectory = this.cwd;
    // A variable of the infile stands in the way as `${NAME}`, and must not be quoted away.
    const quoted = shellQuote(/^[./]|^\$\{/.test(way) ? way : `./${way}`);
    const cd = `cd ${quoted.replace(/\$\{\w+\}/g, `'"$&"'`).replace(/^''|(?<=")''$/g, '')}`;
    return this.add('setup', mustMove ? [cd, line] : [line]).map((each) => directiveLine('setup', each));
  }

  /** Gives the values that must be written: the new ones, and the earlier ones if a new block would drop them. */
  private add(key: Key, values: string[]): string[] {
    const all = [...this.valuesOf(key), ...values];
    const written = this.isOpen(key) ? values : all;
    this.stated.set(key, { values: all, line: this.line });
    return written;
  }

  private isOpen(key: Key): boolean {
    return (this.stated.get(key)?.line ?? 0) > this.lastCommandLine;
  }

  private valuesOf(key: Key): string[] {
    return this.stated.get(key)?.values ?? [];
  }
}
