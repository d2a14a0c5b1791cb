// An attempt may meet files that earlier attempts of its command have left. This judges what that means for its result.
import type { Reason } from '../../common/reasons.js';
import { someOf } from '../../common/words.js';
import type { OldOutputs } from '../../record/formats/old-outputs.js';
import {
  howNoted,
  type OpenAttempt,
  type PartialFile,
  type PartialWork,
  wasWrittenSince,
} from '../../record/formats/partial-work.js';
import {
  type FileEntry,
  type Fingerprint,
  FOLDER,
  haveSameContent,
  looksLikeLog,
  sizeOf,
  timeIn,
} from '../../results/trace.js';

export interface Judgement {
  /** The attempt exited with 0, and has failed all the same, for these files. */
  halfFiles?: string[];
  /** Why its success cannot be vouched for, or what may have made it fail. */
  doubt?: Reason;
}

export class EarlierFiles {
  /** The files that the attempt came across, and left as they were. */
  private readonly found: FileEntry[];
  private readonly noted: Map<string, PartialFile>;
  private readonly open?: OpenAttempt;

  /** `files` are those of the attempt that has just ended. */
  constructor(
    private readonly files: FileEntry[],
    earlier: PartialWork | undefined,
    private readonly old: Partial<OldOutputs> = {},
  ) {
    this.found = files.filter(({ use, before, foundBy }) => use === 'read' && before !== FOLDER && !foundBy);
    this.noted = new Map(earlier?.files);
    this.open = earlier?.open;
  }

  /** A plain run promises less than `update`. It takes an empty file for a marker, and lets rows be added twice. */
  judgeSuccess(isOfUpdate: boolean): Judgement {
    const partial = this.found.filter((entry) => ['cut', 'failed'].includes(this.howFound(entry) ?? ''));
    const cut = partial.filter((entry) => this.howFound(entry) === 'cut');
    if (cut.length > 0 && !this.hasWorked()) return { halfFiles: cut.map(({ path }) => path) };

    // A checkpoint is opened. A file that is only asked about is taken for finished, and may not be.
    const skipped = partial.find(
      ({ isOnlyLooked, before = '' }) => isOnlyLooked && (isOfUpdate || sizeOf(before) > 0),
    );
    const doubled = isOfUpdate ? this.files.find((entry) => this.isAddedToAgain(entry)) : undefined;
    const partialOutput = doubtFor('partial_output', skipped ?? doubled ?? this.staleFileOfKilled());
    return { doubt: partialOutput ?? this.oldOutput() ?? this.possibleOutput() };
  }

  /** A program that refuses an existing output fails before it writes anything. */
  judgeFailure(): Judgement {
    const half = this.found.find(
      (entry) => this.howFound(entry) === 'cut' || (entry.isUnnamed && this.wasWrittenUnderKilled(entry)),
    );
    const isRefusal = (half ?? this.old.takenAsDoneAt) !== undefined && !this.hasWorked();
    const guess = isRefusal
      ? (doubtFor('partial_output', half) ?? { cause: 'taken_as_done' as const })
      : undefined;
    return { doubt: this.oldOutput() ?? guess };
  }

  private oldOutput(): Reason | undefined {
    const staying = new Map(this.old.staying);
    const entry = this.files.find((each) => goesOnFrom(each, staying.get(each.path)));
    return doubtFor('old_output', entry);
  }

  /** The outputs of a command that was taken as done may be unknown. It may skip them now, or go on from them. */
  private possibleOutput(): Reason | undefined {
    const { takenAsDoneAt = 0 } = this.old;
    const entry = this.files.find((each) => {
      const { before, use, isOnlyLooked, foundBy } = each;
      const isOfThen = before && before !== FOLDER && timeIn(before) <= takenAsDoneAt;
      return (
        isOfThen && (isOnlyLooked ?? ['edited', 'appended'].includes(use)) && !foundBy && !looksLikeLog(each)
      );
    });
    return doubtFor('possible_output', entry);
  }

  /** How an earlier attempt left the file that this one found. */
  private howFound({ path, before = '', isOnlyLooked }: FileEntry): PartialFile['left'] | undefined {
    const { open } = this;
    const isOfKilled =
      open && (open.absent.includes(path) || (isOnlyLooked && wasWrittenSince(before, open)));
    const left = howNoted(this.noted.get(path), before) ?? (isOfKilled ? 'cut' : undefined);
    // `[ -e out ] || tool >> out` builds its output as others do a log.
    const isWrittenNow = () => this.files.some((other) => other.path === path && other.use === 'appended');
    return left === 'appended' && isOnlyLooked && !isWrittenNow() ? 'cut' : left;
  }

  /** A folder, an error log, and a line in a log that the earlier attempts added to as well, are no work. */
  private hasWorked(): boolean {
    return this.files.some(({ path, use, before, after, isErrorOutput }) => {
      if (use === 'read' || after === FOLDER || isErrorOutput) return false;
      if (use !== 'appended' || this.found.some((entry) => entry.path === path)) return true;
      const left = this.noted.get(path)?.left;
      const killedMayHaveAdded = this.open !== undefined && before !== undefined;
      return left ? left !== 'appended' : !killedMayHaveAdded;
    });
  }

  /** `tool >> rows` knows nothing of the rows that an unfinished attempt has added. A program that reads them does. */
  private isAddedToAgain(entry: FileEntry): boolean {
    const { path, use, before } = entry;
    if (use !== 'appended' || !before || sizeOf(before) === 0 || looksLikeLog(entry)) return false;
    if (this.found.some((other) => other.path === path)) return false;
    const left = this.noted.get(path)?.left;
    return left ? left !== 'saved' : this.open !== undefined && wasWrittenSince(before, this.open);
  }

  /** A file that a killed attempt may have written, from other inputs than this one has read. */
  private staleFileOfKilled(): FileEntry | undefined {
    const { killed } = this.old;
    if (!killed) return undefined;
    const met = this.files.filter(({ before, use }) => before && before !== FOLDER && use !== 'appended');
    const hasNewerInput = met.some((entry) => entry.use === 'read' && timeFound(entry) > killed.until);
    if (!killed.hasChanged && !hasNewerInput) return undefined;
    const ofThen = met.filter((entry) => entry.isUnnamed && this.wasWrittenUnderKilled(entry));
    return ofThen.sort((a, b) => timeFound(a) - timeFound(b))[0];
  }

  private wasWrittenUnderKilled(entry: FileEntry): boolean {
    const { killed } = this.old;
    return killed !== undefined && killed.began <= timeFound(entry) && timeFound(entry) <= killed.until;
  }
}

export function describeHalfFiles(names: string[], id: number): string {
  return `it wrote nothing, and only found what an attempt that was cut short had left: ${someOf(names, 3)}. To set that aside and start afresh, update with --force --id ${id}. If it is whole, update with --accept --id ${id}`;
}

function doubtFor(cause: Reason['cause'], entry?: FileEntry): Reason | undefined {
  return entry && { cause, subject: entry.path };
}

/** When the file had last been written, as the attempt found it. */
function timeFound({ before = '' }: FileEntry): number {
  return timeIn(before);
}

/** Other commands may have added to the file since, which leaves the old lines in it. */
function goesOnFrom({ use, before }: FileEntry, old?: Fingerprint): boolean {
  if (!before || !old || use === 'changed') return false;
  return use === 'appended' ? sizeOf(before) >= sizeOf(old) : haveSameContent(before, old);
}
