/** A position in a user's file, or the name of a flag. */
export interface Place {
  source: string;
  line?: number;
  /** The line itself. */
  text?: string;
}

/** Something wrong with the user's input. Plain data: only `output/` makes text of it. */
export interface Problem {
  message: string;
  place?: Place;
  mend?: string;
}

export function describePlace({ source, line }: Place): string {
  return line === undefined ? source : `${source}:${line}`;
}

/** Bad usage, config or infile. Nothing was submitted or run. */
/** A problem to which the caller adds the place. */
export type Advice = Omit<Problem, 'place'>;

export class InputError extends Error {
  override name = 'InputError';
  readonly problems: Problem[];

  constructor(problems: Problem | Problem[]) {
    const list = [problems].flat();
    super(list.map(oneLine).join('\n'));
    this.problems = list;
  }
}

export function oneLine({ place, message, mend }: Problem): string {
  return `${place ? `${describePlace(place)}: ` : ''}${message}${mend ? `. ${mend}` : ''}`;
}

/** The scheduler is missing, refused or did not answer. */
export class SchedulerError extends Error {
  override name = 'SchedulerError';
}

/** The run directory cannot be read or written. */
export class RecordError extends Error {
  override name = 'RecordError';
}

/** A value that does not fit its setting. The caller knows where it came from and adds the place. */
export class BadValue extends Error {}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error ? String(error.code) : undefined;
}

const FILE_ERRORS: Record<string, string> = {
  EACCES: 'permission denied',
  EDQUOT: 'the disk quota is used up',
  EEXIST: 'a file of that name is in the way',
  EFBIG: 'the file size limit is reached',
  EIO: 'the file system reports an input/output error',
  EISDIR: 'it is a directory',
  ENAMETOOLONG: 'the name is too long',
  ENOENT: 'no such file or directory',
  ENOSPC: 'no space is left on the disk',
  ENOTDIR: 'a part of the path is not a directory',
  EPERM: 'the operation is not permitted',
  EROFS: 'the file system is read-only',
  ESTALE: 'the file server no longer knows the file',
};

/** Why a file operation failed, in words. */
export function describeFileError(error: unknown): string {
  return FILE_ERRORS[codeOf(error) ?? ''] ?? messageOf(error);
}

/** For a reading that we can do without: undefined if it throws. */
export function tolerantly<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
