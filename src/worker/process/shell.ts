import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { constants } from 'node:os';
import type { Readable, Writable } from 'node:stream';
import { sum, unique } from '../../common/collections.js';
import { describeFileError } from '../../common/errors.js';
import type { Stream } from '../../common/events.js';
import { namesLauncher } from '../../common/launchers.js';
import { type ProcessStat, readProcess } from '../../common/processes.js';
import { shellQuote, withoutStartup } from '../../common/shell.js';
import { type Invocation, type SlotShell, toShellCode } from './invocation.js';
import { descendantsOf, peakBytes } from './memory-use.js';
import { makeOutputPipes, OutputPipe, toOutputPipes } from './output-pipe.js';
import { membersOf, type Tree, TREE_VARIABLE } from './process-tree.js';
import { SeenSteps } from './seen-steps.js';

const PREAMBLE = [
  // Job control gives each command a process group of its own.
  'set +h -m; exec 2>&1;',
  "trap '_sr_signalled=1' TERM INT HUP; trap : USR1 USR2 QUIT ALRM;",
  `_sr_busy=; printf '\\0ready\\n';`,
].join(' ');

/** One line, so that bash's messages about a command say "line 1", as under `bash -c`. */
const LOOP = [
  // Sites export TMOUT to end idle logins, and `read` obeys it.
  `while ((_sr_busy)) || { TMOUT= read -r _sr_size && TMOUT= read -r -N "$_sr_size" _sr_request; }; do`,
  '  ((_sr_busy++)) || { _sr_signalled=; eval "$_sr_request"; };',
  '  wait $!; _sr_status=$?;',
  '  if ((_sr_status > 128)); then',
  // `wait` also returns when the command is merely suspended, or when this shell gets a signal.
  '    while kill -0 $! 2>/dev/null; do command -p sleep 0.05; wait $!; _sr_status=$?; done;',
  '    wait $!; _sr_again=$?; ((_sr_again == 127)) || _sr_status=$_sr_again;',
  // Only what bash says about the job tells a signal from `exit 137`.
  '    jobs;',
  '  else jobs >/dev/null; fi;',
  '  _sr_left=; kill -0 -- -$! 2>/dev/null && _sr_left=1;',
  // Bash's notices quote the command, which can hold any byte but NUL.
  `  printf '\\0%s\\n' "$_sr_status:$_sr_signalled:$_sr_left"; _sr_busy=;`,
  // Bash leaves all its loops when a job gets SIGTSTP, so it asks for this one again. Whatever else ends the
  // loop, bash must not go on to read requests as its script.
  `done; ((_sr_busy)) || exit; printf '\\0suspended\\n'`,
].join(' ');

/** What the commands of a batch start with. */
export interface Environment {
  cwd: string;
  variables: NodeJS.ProcessEnv;
  /** Shell that restores the umask and ulimits that setup left. */
  limits: string;
  /** The user has set `OMP_NUM_THREADS`. */
  hasOwnThreads?: boolean;
  /** Each slot gets its own part of the GPUs. */
  splitGpus?: boolean;
  /** Standard error has a pipe of its own. */
  keepsErrorsApart?: boolean;
  /** What setup started in the background. */
  tree?: Tree;
}

export interface Exit {
  /** As bash reports it: 128 plus the number for a signal. */
  status: number;
  signal?: string;
  /** The shell itself was signalled, as when a scheduler ends the whole job. */
  disturbed: boolean;
  /** Something that it started outlives it. */
  leftovers?: boolean;
  /** Present if an `srun` was seen among its processes. */
  steps?: SeenSteps;
  /** An `srun`, `mpirun` or the like was seen among its processes. */
  ranLauncher?: boolean;
  /** The shell died, so the command's status is unknown. */
  lost?: boolean;
  cpuSeconds?: number;
  maxRssBytes?: number;
}

const LOST: Exit = { status: 255, disturbed: true, lost: true };

/** A long-lived bash that starts one command at a time. Forking it is far cheaper than forking Node. */
export class Shell {
  readonly tree: Tree;
  alive = true;
  private readonly child: ChildProcessByStdio<Writable, Readable, null>;
  private readonly traits: SlotShell;
  private readonly streams: Stream[];
  private pipes: OutputPipe[] = [];
  private write?: Invocation['write'];
  /** Something still held a pipe when the last command ended. */
  private hasWritersLeft = false;
  private heard = '';
  private cpuSoFar = 0;
  private running?: {
    since: number;
    cpu: number;
    rss: number;
    steps?: SeenSteps;
    ranLauncher?: boolean;
    /** At the last sample. */
    pids?: number[];
    resolve(exit: Exit): void;
    reject(error: Error): void;
  };

  constructor(
    readonly environment: Environment,
    variables: NodeJS.ProcessEnv,
    token: string,
  ) {
    const { POSIXLY_CORRECT: posix, ...inherited } = withoutStartup(environment.variables);
    const env = { ...inherited, ...variables, [TREE_VARIABLE]: token };
    const functions = Object.keys(env).flatMap(
      (name) => /^BASH_FUNC_(.*?)(?:%%|\(\))$/.exec(name)?.[1] ?? [],
    );
    this.streams = environment.keepsErrorsApart ? ['stdout', 'stderr'] : ['stdout'];
    const redirections = `</dev/null ${toOutputPipes(this.streams)}`;
    this.traits = { functions: new Set(functions), isPosix: posix !== undefined, redirections };
    // Under -c, bash would also announce each job that ends well, and wake us twice for it.
    this.child = spawn('bash', ['--norc', '-s'], {
      cwd: environment.cwd,
      env,
      stdio: ['pipe', 'pipe', 'ignore'],
      detached: true,
    });
    this.tree = { leader: this.child.pid ?? -1, token };
    // In POSIX mode, bash before 5.1 could not make the pipe.
    const mode = posix === undefined ? '' : `export POSIXLY_CORRECT=${shellQuote(posix)};`;
    const script = `${makeOutputPipes(this.streams)}; ${mode}${environment.limits}${PREAMBLE} ${LOOP}\n`;
    this.child.stdin.on('error', () => undefined).write(script);
    this.child.stdout.setEncoding('utf8').on('data', this.hear.bind(this));
    this.child.on('error', (error) => {
      this.alive = false;
      this.running?.reject(new Error(`cannot start bash in ${environment.cwd}: ${describeFileError(error)}`));
    });
    this.child.on('exit', () => {
      this.alive = false;
      this.finish({ ...LOST });
    });
  }

  run(invocation: Invocation): Promise<Exit> {
    return new Promise((resolve, reject) => {
      this.write = invocation.write;
      this.running = { since: Date.now(), cpu: 0, rss: 0, resolve, reject };
      const code = toShellCode(invocation, this.traits);
      this.child.stdin.write(`${code.length}\n${code}`);
    });
  }

  get isBusy(): boolean {
    return this.running !== undefined;
  }

  get busyMilliseconds(): number {
    return this.running ? Date.now() - this.running.since : 0;
  }

  /** The processes of its command, as far as a quick look tells. */
  get pids(): number[] {
    return unique([...descendantsOf(this.tree.leader), ...(this.running?.pids ?? [])]);
  }

  get stepIds(): string[] {
    return [...(this.running?.steps?.ids ?? [])];
  }

  sample(processes: ProcessStat[]): void {
    if (!this.running) return;
    const members = membersOf(this.tree.leader, processes);
    this.running.ranLauncher ||= members.some(({ name }) => namesLauncher(name));
    const sruns = members.filter(({ name }) => name === 'srun');
    if (sruns.length > 0) {
      const others = processes.filter((process) => !members.includes(process));
      members.push(...(this.running.steps ??= new SeenSteps(this.tree.token)).look(sruns, others));
    }
    this.running.pids = members.map(({ pid }) => pid);
    this.running.rss = peakBytes(this.running.pids, this.running.rss);
    this.running.cpu = Math.max(
      this.running.cpu,
      sum(members, (member) => member.ownSeconds + member.childSeconds),
    );
  }

  /** Passes on the last output of the command and its leftovers. What comes after that belongs to no log. */
  endOutput(): void {
    // Whoever could not be ended must not write into the next command's log.
    if (this.hasWritersLeft && this.drain()) this.alive = false;
    this.write = undefined;
  }

  close(): void {
    this.child.stdin.end();
    for (const pipe of this.pipes.splice(0)) pipe.close();
  }

  /** Says whether a process can still write to one of the pipes. */
  private drain(): boolean {
    return this.pipes.map((pipe) => pipe.drain()).includes(true);
  }

  private hear(text: string): void {
    this.heard += text;
    if (this.takeWord('ready')) {
      this.pipes = this.streams.flatMap(
        (stream) => OutputPipe.of(this.tree.leader, stream, (output) => this.write?.(output, stream)) ?? [],
      );
      this.tree.pipe = this.pipes[0]?.name;
    }
    if (this.takeWord('suspended')) this.child.stdin.write(`${LOOP}\n`);
    const [, notices = '', status, signalled, left] = /^(.*)\0(-?\d+):(1?):(1?)\n/s.exec(this.heard) ?? [];
    if (status === undefined) return;
    this.heard = '';
    // When a signal reaches bash just as its child ends, it can lose the child's status, and says -1.
    if (Number(status) < 0) {
      this.finish({ ...LOST });
      return;
    }
    this.finish({
      status: Number(status),
      signal: signalIn(notices, Number(status)),
      disturbed: signalled === '1',
      leftovers: left === '1',
    });
  }

  /** Whether the shell has said this word. What it said before that is of no more use. */
  private takeWord(word: string): boolean {
    const at = this.heard.indexOf(`\0${word}\n`);
    if (at >= 0) this.heard = this.heard.slice(at + word.length + 2);
    return at >= 0;
  }

  private finish(exit: Exit): void {
    const { running } = this;
    if (!running) return;
    this.running = undefined;
    // The kernel's total is exact, but misses processes that were orphaned when a tree was killed.
    const total = readProcess(this.tree.leader)?.childSeconds;
    const cpu = Math.max(running.cpu, (total ?? this.cpuSoFar) - this.cpuSoFar);
    this.cpuSoFar = total ?? this.cpuSoFar;
    this.hasWritersLeft = this.drain();
    if (this.hasWritersLeft) exit.leftovers = true;
    [exit.steps, exit.ranLauncher] = [running.steps, running.ranLauncher];
    exit.cpuSeconds = Math.round(cpu * 100) / 100;
    exit.maxRssBytes = running.rss || undefined;
    running.resolve(exit);
  }
}

/** Bash says nothing about a job that exited, or lists it with its status, in any language. */
function signalIn(heard: string, status: number): string | undefined {
  // In POSIX mode, a second `wait` for a job is an error.
  const notices = heard.replace(/^[^[:\n]*: [^:\n]*: wait: .*$/gm, '');
  const exited = new RegExp(`^\\[\\d+\\][^\\d=]*${status}\\b`, 'm');
  if (status <= 128 || notices.trim() === '' || exited.test(notices)) return undefined;
  return Object.entries(constants.signals).find(([, number]) => number === status - 128)?.[0];
}
