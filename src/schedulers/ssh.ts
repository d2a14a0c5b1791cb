import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describeFileError, InputError, SchedulerError } from '../common/errors.js';
import { parseEnvironment, shellCommand, shellQuote } from '../common/shell.js';
import {
  ask,
  type Call,
  DEFAULT_TIMEOUT_SECONDS,
  type Reply,
  runProgram,
  type Transport,
  wordsOf,
} from './transport.js';

const SSH_FAILED = 255;
/** Time to type a password or a one-time code. */
const LOGIN_SECONDS = 60;
const BEGIN = 'slurmrunner-begin';
const END = 'slurmrunner-exit';

/** Runs the scheduler's commands through the user's own ssh, over one shared connection. */
export class SshTransport implements Transport {
  private socketDir?: string;
  private name?: Promise<string>;
  private environment?: Promise<NodeJS.ProcessEnv>;
  /** Calls go one by one: several at once would each open a connection, and ask for a password. */
  private queue: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly target: string,
    private readonly signal?: AbortSignal,
  ) {}

  call(call: Call): Promise<Reply> {
    const reply = this.queue.then(() => this.send(call));
    this.queue = reply;
    return reply;
  }

  async has(program: string): Promise<boolean> {
    const reply = await this.call({ argv: ['sh', '-c', `command -v ${program}`] });
    if (reply.exitCode === undefined) throw new SchedulerError(wordsOf(reply));
    return reply.exitCode === 0;
  }

  user(): Promise<string> {
    return (this.name ??= ask(this, { argv: ['id', '-un'] }));
  }

  variables(): Promise<NodeJS.ProcessEnv> {
    return (this.environment ??= ask(this, { argv: ['env', '-0'] }).then(parseEnvironment));
  }

  async requireShared(dir: string): Promise<void> {
    const token = randomBytes(8).toString('hex');
    const probe = join(dir, `.slurmrunner-${token}`);
    try {
      writeFileSync(probe, token);
    } catch (error) {
      throw new InputError({ message: `cannot write in ${dir}: ${describeFileError(error)}` });
    }
    const look = 'for try in 1 2 3; do ls "$1" >/dev/null; cat "$2" && exit; sleep 1; done; exit 1';
    const { exitCode, stdout, stderr } = await this.call({ argv: ['sh', '-c', look, 'sh', dir, probe] });
    rmSync(probe, { force: true });
    if (exitCode === undefined) throw new SchedulerError(stderr);
    if (stdout === token) return;
    throw new InputError({
      message: `${this.target} does not see ${dir} as this machine does`,
      mend: "Work in a directory of the cluster's file system that is mounted here at the same path.",
    });
  }

  async close(): Promise<void> {
    if (!this.socketDir) return;
    await runProgram(
      { argv: ['ssh', ...this.options(), '-O', 'exit', this.target], timeoutSeconds: 5 },
      process.env,
    );
    rmSync(this.socketDir, { recursive: true, force: true });
  }

  private options(): string[] {
    // Not under TMPDIR: a socket's path must be short.
    this.socketDir ??= mkdtempSync('/tmp/slurmrunner-ssh-');
    const settings = [
      'ControlMaster=auto',
      `ControlPath=${this.socketDir}/socket`,
      'ControlPersist=120',
      'ServerAliveInterval=15',
    ];
    return settings.flatMap((setting) => ['-o', setting]);
  }

  /** The script goes on standard input, past the user's login shell, whichever that is. Markers cut off banners. */
  private async send(call: Call): Promise<Reply> {
    const argv = ['ssh', '-T', ...this.options(), this.target, 'bash -l -s'];
    const reply = await runProgram(
      {
        argv,
        timeoutSeconds: (call.timeoutSeconds ?? DEFAULT_TIMEOUT_SECONDS) + LOGIN_SECONDS,
        signal: this.signal,
      },
      process.env,
      remoteScript(call),
    );
    const [, stdout = '', exitCode] =
      new RegExp(`${BEGIN}\\n(.*)\\n${END} (\\d+)`, 's').exec(reply.stdout) ?? [];
    const stderr = reply.stderr.split(BEGIN).at(-1)?.trim() ?? '';
    // A status above 128 from a signal is as unknown as a dropped line.
    if (exitCode !== undefined) {
      return {
        exitCode: ['137', '143'].includes(exitCode) ? undefined : Number(exitCode),
        stdout: stdout.replace(/\n$/, ''),
        stderr,
      };
    }
    const why =
      stderr || (reply.exitCode === SSH_FAILED ? 'the connection was lost' : 'the shell there ended early');
    return { stdout: '', stderr: `ssh to ${this.target} failed: ${why}` };
  }
}

function remoteScript({ argv, unset = [], keep = [], env = {}, cwd }: Call): string {
  const lines = [
    `echo ${BEGIN}; echo ${BEGIN} >&2`,
    `for name in $(compgen -e); do case $name in ${[...keep, '_'].join('|')}) ;; ${[...unset, '_'].join('|')}) unset "$name" ;; esac; done`,
    ...Object.entries(env).map(([name, value]) => `export ${name}=${shellQuote(value)}`),
    `${cwd ? `cd ${shellQuote(cwd)} && ` : ''}${shellCommand(argv)} </dev/null`,
    `printf '\\n${END} %s\\n' $?`,
  ];
  // In braces, so that a script cut off half-way is not run at all.
  return `{\n${lines.join('\n')}\n}\n`;
}
