import { accessSync, constants, statSync } from 'node:fs';
import { userInfo } from 'node:os';
import { join } from 'node:path';
import { SchedulerError } from '../common/errors.js';
import { loadExeca } from '../common/libraries.js';

export interface Call {
  argv: string[];
  /** Whole names, or prefixes ending in `*`, of the variables that it must not see. */
  unset?: string[];
  /** Variables that it sees although `unset` matches them. */
  keep?: string[];
  env?: Record<string, string>;
  cwd?: string;
  timeoutSeconds?: number;
  signal?: AbortSignal;
}

export interface Reply {
  /** Undefined if it was killed or cut off, so that nobody knows what it did. */
  exitCode?: number;
  stdout: string;
  stderr: string;
}

export const NOT_FOUND = 127;
export const DEFAULT_TIMEOUT_SECONDS = 60;

/** Where the scheduler's commands run: here, or at the far end of ssh. */
export interface Transport {
  call(call: Call): Promise<Reply>;
  /** Whether the program is on PATH there. */
  has(program: string): Promise<boolean>;
  /** The user's name there. */
  user(): Promise<string>;
  /** The environment there. */
  variables(): Promise<NodeJS.ProcessEnv>;
  /** Throws unless the far end sees `dir` at the same path. */
  requireShared(dir: string): Promise<void>;
  close(): Promise<void>;
}

/** A pattern is a whole name, or a prefix that ends in `*`. */
export function matchesAny(name: string, patterns: string[]): boolean {
  return patterns.some((pattern) =>
    pattern.endsWith('*') ? name.startsWith(pattern.slice(0, -1)) : name === pattern,
  );
}

export function environmentFor(
  { unset = [], keep = [], env }: Pick<Call, 'unset' | 'keep' | 'env'>,
  base: NodeJS.ProcessEnv,
): NodeJS.ProcessEnv {
  const seen = Object.entries(base).filter(([name]) => keep.includes(name) || !matchesAny(name, unset));
  return { ...Object.fromEntries(seen), ...env };
}

export async function runProgram(call: Call, env: NodeJS.ProcessEnv, input?: string): Promise<Reply> {
  const [program = '', ...args] = call.argv;
  const seconds = call.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS;
  const result = await loadExeca()(program, args, {
    env,
    extendEnv: false,
    cwd: call.cwd,
    ...(input === undefined ? { stdin: 'ignore' } : { input }),
    timeout: seconds * 1000,
    maxBuffer: 500_000_000,
    cancelSignal: call.signal,
    reject: false,
  });
  if (result.code === 'ENOENT') {
    return { exitCode: NOT_FOUND, stdout: '', stderr: `${program}: command not found` };
  }
  const why = result.timedOut
    ? `\n${program} gave no answer in ${seconds} s`
    : result.exitCode === undefined
      ? `\n${result.shortMessage?.slice(0, 200)}`
      : '';
  return {
    exitCode: result.timedOut || result.isCanceled ? undefined : result.exitCode,
    stdout: result.stdout,
    stderr: (result.stderr + why).trim(),
  };
}

export class DirectTransport implements Transport {
  private name?: Promise<string>;

  constructor(private readonly signal?: AbortSignal) {}

  call(call: Call): Promise<Reply> {
    return runProgram({ ...call, signal: this.signal }, environmentFor(call, process.env));
  }

  has(program: string): Promise<boolean> {
    const folders = (process.env.PATH ?? '/usr/bin:/bin').split(':');
    return Promise.resolve(folders.some((folder) => isExecutable(join(folder, program))));
  }

  user(): Promise<string> {
    return (this.name ??= this.findUser());
  }

  variables(): Promise<NodeJS.ProcessEnv> {
    return Promise.resolve(process.env);
  }

  requireShared(): Promise<void> {
    return Promise.resolve();
  }

  close(): Promise<void> {
    return Promise.resolve();
  }

  private async findUser(): Promise<string> {
    try {
      return userInfo().username;
    } catch {
      // `id` also knows the users of LDAP and the like, which a static Node may not.
      const { exitCode, stdout } = await this.call({ argv: ['id', '-un'] });
      return exitCode === 0 ? stdout : String(process.getuid?.());
    }
  }
}

function isExecutable(path: string): boolean {
  try {
    accessSync(path, constants.X_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}

export function wordsOf({ stdout, stderr }: Reply): string {
  return [stderr, stdout].filter(Boolean).join('\n').slice(0, 4000);
}

export function failureOf(program: string | undefined, reply: Reply): SchedulerError {
  return new SchedulerError(`${program} failed: ${wordsOf(reply) || `exit ${reply.exitCode}`}`);
}

/** The output of a call that must succeed. */
export async function ask(transport: Transport, call: Call): Promise<string> {
  const reply = await transport.call(call);
  if (reply.exitCode === 0) return reply.stdout;
  throw failureOf(call.argv[0], reply);
}

export async function requireProgram(transport: Transport, program: string, label: string): Promise<void> {
  if (await transport.has(program)) return;
  throw new SchedulerError(
    `${program} is not on PATH, so nothing can be submitted to ${label}.\n` +
      'Use --local to run the commands on this machine, or --nosubmit to only write the scripts.',
  );
}
