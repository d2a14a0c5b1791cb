// Sets the observer up on this node: a copy of its library, in a folder that also holds the logs of the slots.
import { spawnSync } from 'node:child_process';
import { copyFileSync, existsSync, mkdtempSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { firstOf, unique } from '../../common/collections.js';
import { describeFileError } from '../../common/errors.js';
import { observerLibrary } from '../../common/observer-library.js';
import { withoutStartup } from '../../common/shell.js';
import type { Guard } from './guard.js';
import { ObserverLog } from './observer-log.js';

/** Set by the bundler: the folder of the running worker, which has the library beside it. */
declare const BUNDLE_DIR: string;

/** LD_PRELOAD cannot hold a space or a colon, and the library keeps little room for its path. */
const USABLE_PATH = /^\/[^\s:$]{0,300}$/;

/** Reading a log takes about 40 times its size in memory, which must not get the job killed. */
const LOG_BYTES_PER_MEGABYTE = 8 << 10;

export class Observer {
  /** Why commands go unobserved here. It is tried only once. */
  obstacle?: string;
  private folder?: string;
  private logs = 0;
  /** The PATHs whose bash has been seen to load the library. */
  private readonly tried = new Set<string | undefined>();

  /** `megabytes` is the job's memory, or 0 if that has no limit. */
  constructor(
    private readonly guard: Guard,
    private readonly megabytes: number,
  ) {}

  /** For a shell that is to start with these variables. Undefined if it cannot be observed. */
  newLog(variables: NodeJS.ProcessEnv): ObserverLog | undefined {
    if (this.obstacle) return undefined;
    const library = join(BUNDLE_DIR, observerLibrary(process.arch));
    const obstacles: string[] = existsSync(library)
      ? []
      : [`slurmrunner was built without it for ${process.arch}`];
    // Memory comes first, because a TMPDIR may be on a shared file system. It is often mounted `noexec`, though.
    const places = unique(['/dev/shm', '/tmp', variables.TMPDIR ?? '', '/var/tmp']);
    const log = firstOf(
      obstacles.length > 0 ? [] : places.filter((place) => USABLE_PATH.test(place)),
      (place) => {
        try {
          return this.logIn(place, library, variables);
        } catch (error) {
          obstacles.push(`in ${place}, ${describeFileError(error)}`);
          this.remove();
          return undefined;
        }
      },
    );
    if (!log) this.obstacle = obstacles[0];
    return log;
  }

  close(): void {
    this.remove();
  }

  private logIn(place: string, original: string, variables: NodeJS.ProcessEnv): ObserverLog {
    if (!this.folder || !existsSync(join(this.folder, 'observer.so'))) {
      this.remove();
      this.folder = mkdtempSync(join(place, 'slurmrunner-observer-'));
      this.guard.addFolder(this.folder);
      copyFileSync(original, join(this.folder, 'observer.so'));
    }
    const mostBytes = this.megabytes * LOG_BYTES_PER_MEGABYTE || undefined;
    const newLog = (folder: string) =>
      new ObserverLog(join(folder, `${++this.logs}.log`), join(folder, 'observer.so'), mostBytes);
    if (!this.tried.has(variables.PATH)) tryOut(newLog(this.folder), variables);
    this.tried.add(variables.PATH);
    return newLog(this.folder);
  }

  private remove(): void {
    if (this.folder) {
      rmSync(this.folder, { recursive: true, force: true });
      this.guard.forgetFolder(this.folder);
    }
    this.folder = undefined;
    this.tried.clear();
  }
}

/** Throws unless a bash starts with the library, and reports in. */
function tryOut(log: ObserverLog, variables: NodeJS.ProcessEnv): void {
  const env = { ...withoutStartup(variables), ...log.variablesFor(variables) };
  const { status, stderr } = spawnSync('bash', ['--norc', '-c', ':'], { env, encoding: 'utf8', cwd: '/' });
  const hasReported = log.take().bytes.length > 0;
  log.close();
  if (status === 0 && hasReported) return;
  const complaint = /version `(\S+)' not found|cannot be preloaded \((.*)\)/.exec(stderr);
  throw new Error(complaint?.[1] ? `it needs ${complaint[1]}` : (complaint?.[2] ?? 'bash did not load it'));
}
