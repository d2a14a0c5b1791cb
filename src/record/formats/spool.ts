// Under `print_output`, what a command prints waits in two files until the commands before it have been printed. The
// worker writes them, and its parent on the same host reads and removes them. So a slow reader holds up no command.
import { closeSync, openSync, renameSync, rmSync, unlinkSync } from 'node:fs';
import { entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Stream } from '../../common/events.js';
import { append, removeFile, writing } from '../files.js';
import type { RunPaths } from '../paths.js';
import { readBytes, statInCache } from '../shared-files.js';

export const STREAMS: Stream[] = ['stdout', 'stderr'];
const CHUNK = 1 << 20;

function fileOf({ spool }: RunPaths, command: number, stream: Stream): string {
  return `${spool}/${command}.${stream}`;
}

/** For one attempt. */
export class SpoolWriter {
  private readonly files = new Map<Stream, { path: string; fd: number }>();
  private failure?: Error;

  /** Only a command's last attempt is printed. So if another may follow, the reader sees nothing until the end. */
  constructor(
    private readonly paths: RunPaths,
    private readonly command: number,
    private readonly mayBeRetried: boolean,
  ) {}

  /** If this fails, `close` says so: the command itself is left to end in peace. */
  write(output: Buffer, stream: Stream): void {
    try {
      const { path, fd } = entryOf(this.files, stream, () => this.open(stream));
      append(fd, path, output);
    } catch (error) {
      this.failure ??= error as Error;
    }
  }

  close(isLastAttempt: boolean): void {
    for (const [stream, { path, fd }] of this.files) {
      writing(path, () => closeSync(fd));
      if (!isLastAttempt) removeFile(path);
      else if (this.mayBeRetried) {
        writing(path, () => renameSync(path, fileOf(this.paths, this.command, stream)));
      }
    }
    if (this.failure) throw this.failure;
  }

  private open(stream: Stream): { path: string; fd: number } {
    const path = fileOf(this.paths, this.command, stream) + (this.mayBeRetried ? '.held' : '');
    return { path, fd: writing(path, () => openSync(path, 'w')) };
  }
}

/** For one stream of one command. */
export class SpoolReader {
  private readonly path: string;
  private position = 0;

  constructor(
    paths: RunPaths,
    command: number,
    readonly stream: Stream,
  ) {
    this.path = fileOf(paths, command, stream);
  }

  /** What has been written since the last call. */
  *fresh(): Generator<Buffer> {
    for (const size = statInCache(this.path)?.size ?? 0; this.position < size;) {
      const piece = readBytes(this.path, this.position, CHUNK);
      if (!piece?.length) return;
      this.position += piece.length;
      yield piece;
    }
  }

  remove(): void {
    if (this.position > 0) tolerantly(() => unlinkSync(this.path));
  }
}

/** A slurmrunner that was killed leaves files, which a later attempt that prints nothing would not replace. */
export function clearSpool({ spool }: RunPaths): void {
  writing(spool, () => rmSync(spool, { recursive: true, force: true }));
}
