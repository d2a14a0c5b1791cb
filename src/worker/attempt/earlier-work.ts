// An attempt may meet files that earlier attempts of its command have left. This notes what each unsuccessful attempt
// leaves, and judges a success that only found such files.
import { unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Reason } from '../../common/reasons.js';
import { someOf } from '../../common/words.js';
import type { FilesNow } from '../../files/files-now.js';
import type { OldOutputs } from '../../record/formats/old-outputs.js';
import type {
  OpenAttempt,
  PartialFile,
  PartialWork,
  PartialWorkNote,
} from '../../record/formats/partial-work.js';
import {
  CLOCK_TICK_MS,
  type FileEntry,
  type FileRecord,
  type Fingerprint,
  FOLDER,
  haveSameContent,
  looksLikeLog,
  sizeOf,
  timeIn,
} from '../../results/trace.js';
import { matcherOf } from '../../shell/patterns.js';
import type { AttemptResult } from './attempt-result.js';

/** Outside `update`, a shorter attempt is not worth the calls that a note costs. */
const NOTE_AFTER_MS = 1000;

export interface Judgement {
  /** The attempt exited with 0, and has failed all the same, for these files. */
  halfFiles?: string[];
  /** Why its success cannot be vouched for, or what may have made it fail. */
  doubt?: Reason;
}

export class EarlierWork {
  private known?: PartialWork | null;
  private byName?: Map<string, PartialFile>;
  private isOnDisk = false;
  private isOfUpdate = false;
  private timer?: NodeJS.Timeout;

  constructor(
    private readonly note: PartialWorkNote,
    private readonly old?: OldOutputs,
  ) {}

  /** `describe` gives nothing for an attempt whose note would tell nothing. */
  begin(describe: () => OpenAttempt | undefined, isOfUpdate: boolean): void {
    this.isOfUpdate = isOfUpdate;
    const write = () => {
      const own = describe();
      if (own) this.write({ files: this.earlier?.files ?? [], open: this.joinedWithEarlier(own) });
    };
    if (isOfUpdate) write();
    else this.timer = setTimeout(() => tolerantly(write), NOTE_AFTER_MS).unref();
  }

  /** Whether a match of a declared glob is the work of an earlier attempt, and so part of this one's result. */
  isOwnOutput(path: string, now: FilesNow): boolean {
    const state = this.earlier && now.fingerprintOf(path);
    if (!state) return false;
    const { open } = this.earlier;
    return (
      this.leftAs(now.nameOf(path), state) !== undefined ||
      (open !== undefined && wasWrittenSince(state, open))
    );
  }

  /** Also marks the entries of the files that a killed attempt made, since no trace has those. */
  end({ files = [] }: FileRecord, attemptResult: AttemptResult): Judgement {
    clearTimeout(this.timer);
    if (files.length === 0 && !this.isOnDisk) return {};
    const { open } = this.earlier ?? {};
    for (const entry of open ? files : []) if (this.wasCreatedByKilled(entry)) entry.isOwn = true;
    const judgement =
      attemptResult.outcome === 'succeeded' ? this.judge(files) : { doubt: this.obstacleAmong(files) };
    if (attemptResult.outcome === 'succeeded' && !judgement.halfFiles) return judgement;
    const left = new Map(this.earlier?.files);
    for (const { path, after, use } of files) {
      if (!after || after === FOLDER) continue;
      left.set(path, { state: after, left: howLeft(attemptResult, use, left.get(path)?.left) });
    }
    if (left.size > 0 || open) this.write({ files: [...left], open });
    else this.forget();
    return judgement;
  }

  /** For a success, this must wait until that is recorded: a kill before then makes the command run again. */
  forget(): void {
    if (this.isOnDisk) this.note.remove();
  }

  /** One note stands for all the attempts that were killed. An output that the user has made since is theirs. */
  private joinedWithEarlier(own: OpenAttempt): OpenAttempt {
    const earlier = this.earlier?.open;
    if (!earlier) return own;
    const made = this.old?.killed && new Set(this.old.killed.made);
    const isOfGlob = (name: string) => earlier.globs.some((glob) => tolerantly(() => matcherOf(glob)(name)));
    const isOfKilled = (name: string) =>
      made?.has(name) ?? (earlier.outputs.includes(name) || isOfGlob(name));
    return {
      ...earlier,
      present: unique([...earlier.present, ...own.present.filter((name) => !isOfKilled(name))]),
      absent: unique([...earlier.absent, ...own.absent]),
      outputs: unique([...earlier.outputs.filter(isOfKilled), ...own.outputs]),
    };
  }

  /** What was written after the kill is the user's. */
  private wasCreatedByKilled({ path, before }: FileEntry): boolean {
    const { made = [], until = 0 } = this.old?.killed ?? {};
    if (before) return made.includes(path) && timeIn(before) <= until;
    return this.earlier?.open?.outputs.includes(path) === true;
  }

  private judge(files: FileEntry[]): Judgement {
    const found = foundAmong(files);
    const partial = found.filter((entry) => ['cut', 'failed'].includes(this.howFound(entry, files) ?? ''));
    const cut = partial.filter((entry) => this.howFound(entry, files) === 'cut');
    const hasWorked = files.some((entry) => this.isWork(entry, found));
    if (cut.length > 0 && !hasWorked) return { halfFiles: cut.map(({ path }) => path) };

    // A checkpoint is opened. A file that is only asked about is taken for finished, and may not be.
    // A plain run promises less, and there an empty one is taken for a marker.
    const skipped = partial.find(
      ({ isOnlyLooked, before = '' }) => isOnlyLooked && (this.isOfUpdate || sizeOf(before) > 0),
    );
    const doubled = this.isOfUpdate ? files.find((entry) => this.isAddedToAgain(entry, found)) : undefined;
    const subject = (skipped ?? doubled ?? this.foundOfKilled(files))?.path;
    return { doubt: subject ? { cause: 'partial_output', subject } : this.oldOutputAmong(files) };
  }

  /** A program that refuses an existing output fails before it writes anything. */
  private obstacleAmong(files: FileEntry[]): Reason | undefined {
    const found = foundAmong(files);
    const { began = Infinity, until = 0 } = this.old?.killed ?? {};
    const mayBeHalf = (entry: FileEntry) =>
      this.howFound(entry, files) === 'cut' ||
      (entry.isUnnamed && began <= timeIn(entry.before ?? '') && timeIn(entry.before ?? '') <= until);
    const half = files.some((entry) => this.isWork(entry, found)) ? undefined : found.find(mayBeHalf);
    return half ? { cause: 'partial_output', subject: half.path } : this.oldOutputAmong(files);
  }

  private oldOutputAmong(files: FileEntry[]): Reason | undefined {
    const staying = new Map(this.old?.staying);
    const old = files.find((entry) => goesOnFrom(entry, staying.get(entry.path)));
    if (old) return { cause: 'old_output', subject: old.path };
    // The outputs of a command that was taken as done may be unknown. It may skip them now, or go on from them.
    const { takenAsDoneAt = 0 } = this.old ?? {};
    const mayBeOutput = (entry: FileEntry) =>
      (entry.isOnlyLooked ?? ['edited', 'appended'].includes(entry.use)) &&
      !entry.foundBy &&
      !looksLikeLog(entry);
    const isOfThen = ({ before }: FileEntry) =>
      before && before !== FOLDER && timeIn(before) <= takenAsDoneAt;
    const possible = files.find((entry) => isOfThen(entry) && mayBeOutput(entry));
    return possible && { cause: 'possible_output', subject: possible.path };
  }

  /** How an earlier attempt left the file that this one found. */
  private howFound(entry: FileEntry, files: FileEntry[]): PartialFile['left'] | undefined {
    const { path, before = '', isOnlyLooked } = entry;
    const { open } = this.earlier ?? {};
    const isOfKilled =
      open && (open.absent.includes(path) || (isOnlyLooked && wasWrittenSince(before, open)));
    const left = this.leftAs(path, before) ?? (isOfKilled ? 'cut' : undefined);
    // `[ -e out ] || tool >> out` builds its output as others do a log.
    const isWrittenNow = () => files.some((other) => other.path === path && other.use === 'appended');
    return left === 'appended' && isOnlyLooked && !isWrittenNow() ? 'cut' : left;
  }

  /** A folder, an error log, and a line in a log that the earlier attempts added to as well, are no work. */
  private isWork({ path, use, before, after, isErrorOutput }: FileEntry, found: FileEntry[]): boolean {
    if (use === 'read' || after === FOLDER || isErrorOutput) return false;
    if (use !== 'appended' || found.some((entry) => entry.path === path)) return true;
    const [left, open] = [this.noted(path)?.left, this.earlier?.open];
    const killedMayHaveAdded = open !== undefined && before !== undefined;
    return left ? left !== 'appended' : !killedMayHaveAdded;
  }

  /** `tool >> rows` knows nothing of the rows that an unfinished attempt has added. A program that reads them does. */
  private isAddedToAgain(entry: FileEntry, found: FileEntry[]): boolean {
    const { path, use, before } = entry;
    if (use !== 'appended' || !before || sizeOf(before) === 0 || looksLikeLog(entry)) return false;
    if (found.some((other) => other.path === path)) return false;
    const [left, open] = [this.noted(path)?.left, this.earlier?.open];
    return left ? left !== 'saved' : open !== undefined && wasWrittenSince(before, open);
  }

  /** A file that a killed attempt may have written, from other inputs than this one has read. */
  private foundOfKilled(files: FileEntry[]): FileEntry | undefined {
    const { killed } = this.old ?? {};
    if (!killed) return undefined;
    const found = files.filter(({ before, use }) => before && before !== FOLDER && use !== 'appended');
    const timeOf = ({ before = '' }: FileEntry) => timeIn(before);
    const isOfThen = (entry: FileEntry) => killed.began <= timeOf(entry) && timeOf(entry) <= killed.until;
    const ofThen = found.filter(isOfThen).sort((a, b) => timeOf(a) - timeOf(b));
    const hasNewerInput = found.some((entry) => entry.use === 'read' && timeOf(entry) > killed.until);
    return killed.hasChanged || hasNewerInput ? ofThen.find(({ isUnnamed }) => isUnnamed) : undefined;
  }

  private leftAs(name: string, state: Fingerprint): PartialFile['left'] | undefined {
    const file = this.noted(name);
    return haveSameContent(file?.state, state) ? file?.left : undefined;
  }

  private noted(name: string): PartialFile | undefined {
    return (this.byName ??= new Map(this.earlier?.files)).get(name);
  }

  /** The note as it was before this attempt. Most attempts never need it. */
  private get earlier(): PartialWork | undefined {
    if (this.known === undefined) {
      this.known = this.note.read() ?? null;
      this.isOnDisk = this.known !== null;
    }
    return this.known ?? undefined;
  }

  private write(work: PartialWork): void {
    this.note.write(work);
    this.isOnDisk = true;
  }
}

export function describeHalfFiles(names: string[], id: number): string {
  return `it wrote nothing, and only found what an attempt that was cut short had left: ${someOf(names, 3)}. To set that aside and start afresh, update with --force --id ${id}. If it is whole, update with --accept --id ${id}`;
}

/** The files that the attempt came across, and left as they were. */
function foundAmong(files: FileEntry[]): FileEntry[] {
  return files.filter(({ use, before, foundBy }) => use === 'read' && before !== FOLDER && !foundBy);
}

/** Other commands may have added to the file since, which leaves the old lines in it. */
function goesOnFrom({ use, before }: FileEntry, old?: Fingerprint): boolean {
  if (!before || !old || use === 'changed') return false;
  return use === 'appended' ? sizeOf(before) >= sizeOf(old) : haveSameContent(before, old);
}

/** `last` is how the attempts before had left the file. */
function howLeft(
  { checkpointed, reason }: AttemptResult,
  use: FileEntry['use'],
  last?: PartialFile['left'],
): PartialFile['left'] {
  if (use === 'appended' && last === 'appended') return 'appended';
  if (checkpointed) return 'saved';
  if (use === 'appended' && last !== 'cut' && last !== 'failed') return 'appended';
  return reason === 'exit' || reason === 'missing_output' ? 'failed' : 'cut';
}

function wasWrittenSince(state: Fingerprint, { began }: OpenAttempt): boolean {
  return timeIn(state) >= began - CLOCK_TICK_MS;
}
