// Commands print into a pipe, and the worker copies that to their logs. A log that they wrote themselves would be
// wiped by any `> /dev/stderr`. The pipe also tells, at no cost, whether something that they started is still there.
import { closeSync, constants, openSync, readlinkSync, readSync } from 'node:fs';
import { Socket } from 'node:net';
import { tolerantly } from '../../common/errors.js';
import type { Stream } from '../../common/events.js';

/** Node cannot make a pipe, so the slot's shell does, and keeps its reading end here. */
const READING_ENDS = { stdout: 18, stderr: 17 };
/** A child that sends its output elsewhere still inherits this copy of the writing end. */
const SPARE_WRITING_END = 19;

/** A shell has a pipe for each of its `streams`. With only that of standard output, standard error goes there too. */
export function makeOutputPipes(streams: Stream[]): string {
  return streams.map((stream) => `exec ${READING_ENDS[stream]}< <(:)`).join('; ');
}

/** Each stream is opened by itself, so that a program that makes one non-blocking does not change the other. */
export function toOutputPipes(streams: Stream[]): string {
  const ends = streams.map((stream) => READING_ENDS[stream]);
  const closings = ends.map((end) => `${end}<&-`).join(' ');
  return `1>>/proc/self/fd/${ends[0]} 2>>/proc/self/fd/${ends.at(-1)} ${SPARE_WRITING_END}>&1 ${closings}`;
}

const buffer = Buffer.allocUnsafe(1 << 16);
/** Linux lets a pipe hold 1 MiB at most. A leftover that keeps writing must not keep us here. */
const MOST_READS = 17;

export function writesTo(pipe: string, pid: number): boolean {
  const holds = (fd: number) => tolerantly(() => readlinkSync(`/proc/${pid}/fd/${fd}`)) === pipe;
  return pid !== process.pid && [1, 2, SPARE_WRITING_END].some(holds);
}

export class OutputPipe {
  /** As `/proc` names it. */
  readonly name: string;
  private readonly socket: Socket;
  /** Without a writer of our own, the socket would take the pause between two commands for the end. */
  private writingEnd: number;

  /** Undefined if the shell has died already. */
  static of(shell: number, stream: Stream, write: (output: Buffer) => void): OutputPipe | undefined {
    const path = `/proc/${shell}/fd/${READING_ENDS[stream]}`;
    const fd = tolerantly(() => openSync(path, constants.O_RDONLY | constants.O_NONBLOCK));
    return fd === undefined ? undefined : new OutputPipe(fd, write);
  }

  private constructor(
    private readonly fd: number,
    private readonly write: (output: Buffer) => void,
  ) {
    this.name = readlinkSync(`/proc/self/fd/${fd}`);
    this.writingEnd = this.openToWrite();
    const callback = (length: number) => write(buffer.subarray(0, length));
    const options = { fd, readable: true, writable: false, onread: { buffer, callback } };
    this.socket = new Socket(options);
  }

  /** Passes on all that is in the pipe. Says whether another process can still write to it. */
  drain(): boolean {
    closeSync(this.writingEnd);
    let length: number | undefined;
    for (let reads = 0; reads < MOST_READS; reads++) {
      // An empty pipe gives 0 when it has no writer, and otherwise an error.
      length = tolerantly(() => readSync(this.fd, buffer));
      if (!length) break;
      this.write(buffer.subarray(0, length));
    }
    this.writingEnd = this.openToWrite();
    return length !== 0;
  }

  close(): void {
    this.socket.destroy();
    closeSync(this.writingEnd);
  }

  private openToWrite(): number {
    return openSync(`/proc/self/fd/${this.fd}`, constants.O_WRONLY);
  }
}
