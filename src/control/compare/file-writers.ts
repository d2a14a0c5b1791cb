// A worker sees that a file changed while a command ran, but not who changed it. The run's other attempts can tell.
import { byId } from '../../common/collections.js';
import type { WaitsFor } from '../../plan/prerequisites.js';
import type { Command } from '../../plan/types.js';
import type { FileEntry } from '../../record/formats/basis.js';
import type { CommandStatus } from '../../record/rules/states.js';

export interface FileUse extends FileEntry {
  status: CommandStatus;
  /** When the attempt ended. */
  time: number;
  isRemake?: true;
}

/** The file was there before the run, and still is. So each of these may as well be the user's doing. */
export function haveUnknownWriter(writes: FileUse[]): boolean {
  return writes.every(({ before, after }) => before && after);
}

/** An attempt with the text of one of these commands has left the file alone. */
export function wasReadByLike(commands: Command[], reads: FileUse[]): boolean {
  const texts = new Set(commands.map(({ text }) => text));
  return reads.some(({ status }) => texts.has(status.command.text));
}

/** Several attempts saw the very same change, or their like have left the file alone. */
export function seemsInput(writes: FileUse[], reads: FileUse[]): boolean {
  const first = byId(writes, 1);
  const isOneChange = writes.every(({ before, after }) => before === first.before && after === first.after);
  const commands = writes.map(({ status }) => status.command);
  return (writes.length > 1 && isOneChange) || wasReadByLike(commands, reads);
}

/** The attempts that seem to have changed the file, and only saw the user or the file's maker do it. */
export function witnessesAmong(writes: FileUse[], reads: FileUse[]): FileUse[] {
  if (haveUnknownWriter(writes)) {
    // A command under which it changed twice is taken for its writer, or it could be run again for ever.
    const isOnceEach = new Set(writes.map(({ status }) => status)).size === writes.length;
    return isOnceEach && seemsInput(writes, reads) ? writes : [];
  }
  const maker = writes.find(({ use }) => use === 'made')?.status;
  const made = new Set(writes.flatMap(({ status, after }) => (status === maker && after) || []));
  return writes.filter(({ status, before, after = '' }) => status !== maker && before && made.has(after));
}

/** It is appended to, or changed by commands that run side by side, as a log is. `writes` are in order of time. */
export function isSharedBy(writes: FileUse[], waitsFor: WaitsFor): boolean {
  return writes.some(({ use, after, status: { command } }, at) => {
    if (use === 'appended') return true;
    const other = writes[at - 1]?.status.command ?? command;
    const isBeside = other !== command && !waitsFor(command, other) && !waitsFor(other, command);
    return isBeside && use !== 'made' && after !== undefined;
  });
}

/**
 * Whether a write gives the file's reader a new input. It does not if it only makes the file again, edits it in place
 * or removes it, nor if a later step uses the same name.
 */
export function isNewsTo(reader: CommandStatus, write: FileUse, waitsFor: WaitsFor): boolean {
  const { status, use, after, isRemake } = write;
  const isLaterStep = status === reader || waitsFor(status.command, reader.command);
  return after !== undefined && use !== 'edited' && !isRemake && !isLaterStep;
}
