import { closeSync } from 'node:fs';
import { describeDuration } from '../common/words.js';
import { append, createExclusively, readHead, readTail, writing } from './files.js';

const RULE = '-'.repeat(40);

/** An attempt's log. The command appends its output itself, between the header and the footer. */
export class CommandLog {
  private readonly started = process.uptime();
  /** Where the command's output starts. */
  readonly offset: number;

  /** Takes the first free name from `attempt` on, so that no log is ever overwritten. */
  static create(
    pathOf: (attempt: number) => string,
    attempt: number,
    about: { id: string | number; text: string; node: string },
  ): CommandLog {
    for (; ; attempt++) {
      const path = pathOf(attempt);
      const fd = createExclusively(path);
      const header = `Starting job ${about.id} at ${new Date().toISOString()} on ${about.node}\n${about.text}\n${RULE}\n`;
      if (fd !== undefined) return new CommandLog(fd, path, about.id, header);
    }
  }

  private constructor(
    private readonly fd: number,
    readonly path: string,
    private readonly id: string | number,
    header: string,
  ) {
    append(fd, path, header);
    this.offset = Buffer.byteLength(header);
  }

  note(text: string): void {
    append(this.fd, this.path, `slurmrunner: ${text}\n`);
  }

  finish(exitCode: number, detail?: string): void {
    const duration = describeDuration(process.uptime() - this.started);
    const lines = [
      `Finishing job ${this.id} with ExitCode ${exitCode}`,
      `Duration: ${duration}`,
      ...(detail ? [`Result: ${detail}`] : []),
    ];
    append(this.fd, this.path, `\n${RULE}\n${lines.join('\n')}\n`);
    writing(this.path, () => {
      closeSync(this.fd);
    });
  }
}

/** The last lines that a command printed, without the log's header and footer. */
export function lastOutput(path: string, offset: number, lineCount: number, end?: number): string[] {
  const tail =
    (end ? readHead(path, end - offset, offset) : readTail(path, Math.max(8192, lineCount * 400), offset)) ??
    '';
  const output = tail
    .replace(new RegExp(`\n${RULE}\nFinishing job .*\nDuration: .*\n(Result: .*\n)?$`), '')
    .trimEnd();
  return output === '' ? [] : output.split('\n').slice(-lineCount);
}
