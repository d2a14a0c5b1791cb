import { type ChildProcessWithoutNullStreams, spawn } from 'node:child_process';
import { once } from 'node:events';
import { createInterface } from 'node:readline';
import { toRanges } from '../../common/collections.js';
import type { EventBody } from '../../common/events.js';
import { identify } from '../../common/processes.js';
import type { Receipt } from '../../plan/types.js';
import { touch } from '../../record/files.js';
import type { RunPaths } from '../../record/paths.js';
import { installProgram } from './install-programs.js';

/** The worker of a local run. It is the same program as on a cluster, here given all the jobs at once. */
export class LocalWorker {
  readonly receipt: Receipt;
  private readonly child: ChildProcessWithoutNullStreams;
  private readonly closed: Promise<unknown>;

  constructor(private readonly paths: RunPaths) {
    const env = { ...process.env, SLURMRUNNER_PREPARED: undefined };
    // Detached, so that Ctrl-C reaches us alone and the run is marked as cancelled before its commands die.
    this.child = spawn(process.execPath, [installProgram(paths, 'worker.cjs'), paths.dir, '--attached'], {
      env,
      detached: true,
    });
    this.child.stdin.on('error', () => undefined);
    this.closed = once(this.child, 'close');
    this.receipt = { id: `local-${this.child.pid}`, process: identify(this.child.pid) };
  }

  /** Runs the jobs to their end. An abort cancels the run. */
  async run(jobs: number[], hear: (events: EventBody[]) => void, signal: AbortSignal): Promise<void> {
    const cancel = () => {
      this.child.stdin.end();
      try {
        touch(this.paths.cancelled);
      } catch {
        // The commands stop all the same, and show as failed.
      }
    };
    createInterface(this.child.stdout).on('line', (line) => {
      if (line.endsWith('}]')) hear(JSON.parse(line) as EventBody[]);
    });
    createInterface(this.child.stderr).on('line', (line) => {
      const type = line.startsWith('slurmrunner: ') ? 'warning' : 'notice';
      hear([{ type, message: line.replace(/^slurmrunner: /, '') }]);
    });
    if (signal.aborted) cancel();
    else this.child.stdin.write(`${toRanges(jobs)}\n`);
    signal.addEventListener('abort', cancel);
    await this.closed;
    signal.removeEventListener('abort', cancel);
  }

  /** Ends it if it is still there, as when the submission failed half-way. */
  async close(): Promise<void> {
    this.child.stdin.end();
    await this.closed;
  }
}
