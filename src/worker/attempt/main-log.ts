import { closeSync, openSync } from 'node:fs';
import { withValues } from '../../common/values.js';
import { describeDuration } from '../../common/words.js';
import type { Command } from '../../plan/types.js';
import type { BatchEntry } from '../../record/formats/batch-journal.js';
import { append, writing } from '../../record/files.js';

/** Lines are gathered for this long, so that short commands share a write. */
const GATHER_MS = 100;

/** A batch's story, for people. The journal is the record. */
export class MainLog {
  private readonly file: number;
  private unwritten = '';
  private timer?: NodeJS.Timeout;
  private readonly startTimes = new Map<number, number>();

  constructor(readonly path: string) {
    this.file = writing(path, () => openSync(path, 'a'));
  }

  /** For a program that is to add its output, after all that has been said. */
  flushedFd(): number {
    this.flush();
    return this.file;
  }

  say(text: string): void {
    this.unwritten += `${new Date().toISOString()} ${text}\n`;
    this.timer ??= setTimeout(() => this.flush(), GATHER_MS);
  }

  tell(entry: BatchEntry, command: Command): void {
    const { id, line } = command;
    if (entry.type === 'start' && entry.isKept) {
      this.say(
        `Keeping the result of job ${id} (line ${line}): its prerequisites left their outputs as they were`,
      );
    } else if (entry.type === 'start') {
      const text = withValues(command);
      this.startTimes.set(id, entry.time);
      this.say(
        `Starting job ${id} (line ${line}): ${text.length > 1000 ? `${text.slice(0, 1000)}...` : text}`,
      );
    } else if (entry.type === 'end') {
      const began = this.startTimes.get(id);
      if (began === undefined) return;
      const took = describeDuration((entry.time - began) / 1000);
      const code = entry.exitCode === undefined ? '' : ` with ExitCode ${entry.exitCode}`;
      this.say(`Finishing job ${id}${code} after ${took}${entry.detail ? `: ${entry.detail}` : ''}`);
    } else {
      const why = entry.why === 'stopped' ? 'it is stopped' : 'a prerequisite did not succeed';
      this.say(`Not starting job ${id} (line ${line}): ${entry.detail ?? why}`);
    }
  }

  close(): void {
    this.flush();
    closeSync(this.file);
  }

  private flush(): void {
    clearTimeout(this.timer);
    const text = this.unwritten;
    [this.unwritten, this.timer] = ['', undefined];
    append(this.file, this.path, text);
  }
}
