import { entryOf } from '../common/collections.js';
import { oneLine, type Problem } from '../common/errors.js';
import type { Emit, RunEvent } from '../common/events.js';
import { type Plugins, startPlugins } from '../common/plugins.js';
import type { RunPaths } from '../record/paths.js';
import { modifiedAt, readTail } from '../record/shared-files.js';
import { createScheduler } from '../schedulers/index.js';
import { SshTransport } from '../schedulers/ssh.js';
import { DirectTransport, type Transport } from '../schedulers/transport.js';
import type { Scheduler } from '../schedulers/types.js';
import { isAttended } from '../settings/schedulers.js';
import type { Settings } from '../settings/table.js';
import type { OutputSink } from './print-output.js';
import { LocalWorker } from './submit/local-worker.js';

export interface Controls {
  /** Stops submitting or waiting. Queued jobs go on; a local run is cancelled. */
  signal?: AbortSignal;
  onEvent?: (event: RunEvent) => void;
}

export interface SessionOptions extends Controls {
  /** Puts a question of yes or no to the user. Undefined means that nobody is there. */
  ask?: (question: string, signal: AbortSignal) => Promise<boolean | undefined>;
  /** Takes what the commands print under `print_output`. */
  onOutput?: OutputSink;
  /** What the user typed, for the run's record. */
  commandLine?: string[];
}

/** What one invocation holds open while it deals with one run. */
export class Session {
  readonly signal: AbortSignal;
  /** When each task was last seen in the queue, for schedulers that do not say when it ended. */
  readonly lastSeen = new Map<string, number>();
  /** Ignore `connect`: this is the cluster already, or nothing is to be asked of it. */
  direct = false;
  worker?: LocalWorker;
  private paths?: RunPaths;
  private plugins?: Plugins;
  private parent?: Session;
  private readonly transports = new Map<string | undefined, Transport>();
  private readonly schedulers = new Map<string, Promise<Scheduler>>();

  static async run<T>(options: SessionOptions, body: (session: Session) => Promise<T>): Promise<T> {
    const session = new Session(options);
    try {
      return await body(session);
    } catch (error) {
      // An abort cuts scheduler calls short, which is not the scheduler's fault.
      session.signal.throwIfAborted();
      throw error;
    } finally {
      await session.close();
    }
  }

  private constructor(private readonly options: SessionOptions) {
    this.signal = options.signal ?? new AbortController().signal;
  }

  /** For a look at another run. The session of `body` tells the user nothing, and is aborted at the `deadline`. */
  async quietly<T>(deadline: AbortSignal, body: (session: Session) => Promise<T>): Promise<T> {
    const controller = new AbortController();
    const abort = () => controller.abort();
    for (const signal of [this.signal, deadline]) signal.addEventListener('abort', abort);
    try {
      return await Session.run({ signal: controller.signal }, (session) => {
        [session.parent, session.direct] = [this, this.direct];
        return body(session);
      });
    } finally {
      for (const signal of [this.signal, deadline]) signal.removeEventListener('abort', abort);
    }
  }

  get commandLine(): string[] | undefined {
    return this.options.commandLine;
  }

  enter(paths: RunPaths): void {
    this.paths = paths;
  }

  usePlugins({ plugins }: Settings): void {
    this.plugins ??= startPlugins(plugins, (message) => {
      this.relay({ type: 'warning', message });
    });
  }

  readonly emit: Emit = (event) => {
    this.relay(event);
    this.plugins?.send({ run: this.paths?.dir ?? '', ...event });
  };

  /** For events that plugins have had already, in the worker. */
  readonly relay: Emit = (event) => {
    this.options.onEvent?.({ run: this.paths?.dir ?? '', ...event });
  };

  readonly printOutput: OutputSink = async (piece, stream) => {
    await this.options.onOutput?.(piece, stream);
  };

  notice(message: string): void {
    this.emit({ type: 'notice', message });
  }

  warn(problem: Problem): void {
    this.emit({ type: 'warning', message: oneLine(problem), problem });
  }

  async ask(question: string): Promise<boolean | undefined> {
    return this.options.ask?.(question, this.signal);
  }

  transportFor({ connect, scheduler }: Settings): Transport {
    const target = this.direct || isAttended({ scheduler }) ? undefined : connect;
    // A second login could ask for a password again.
    const open = target && this.parent?.transports.get(target);
    if (open) return open;
    return entryOf(this.transports, target, () =>
      target ? new SshTransport(target, this.signal) : new DirectTransport(this.signal),
    );
  }

  schedulerFor(settings: Settings): Promise<Scheduler> {
    const host = {
      register: () => Promise.resolve(this.startWorker().receipt),
      heartbeat: () => ({
        time: modifiedAt(this.ownPaths().heartbeat),
        endedId: readTail(this.ownPaths().heartbeat),
      }),
    };
    const key = [settings.scheduler, settings.connect, settings.clusters, settings.pbs_flavor].join(' ');
    return entryOf(this.schedulers, key, () => createScheduler(settings, this.transportFor(settings), host));
  }

  /** A local run's worker. It waits until it is told its jobs. */
  startWorker(): LocalWorker {
    return (this.worker ??= new LocalWorker(this.ownPaths()));
  }

  private ownPaths(): RunPaths {
    if (!this.paths) throw new Error('the session has entered no run');
    return this.paths;
  }

  private async close(): Promise<void> {
    await this.worker?.close();
    await Promise.all([
      this.plugins?.close(),
      ...[...this.transports.values()].map((transport) => transport.close()),
    ]);
  }
}
