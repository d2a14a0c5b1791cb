// Keeps the note of what a command's unsuccessful attempts have left. `earlier-files.ts` judges an attempt against it.
import { unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { FilesNow } from '../../files/files-now.js';
import type { OldOutputs } from '../../record/formats/old-outputs.js';
import {
  howNoted,
  type OpenAttempt,
  type PartialFile,
  type PartialWork,
  type PartialWorkNote,
  wasWrittenSince,
} from '../../record/formats/partial-work.js';
import { type FileEntry, type FileRecord, FOLDER, timeIn } from '../../results/trace.js';
import { matcherOf } from '../../shell/patterns.js';
import type { AttemptResult } from './attempt-result.js';
import { EarlierFiles, type Judgement } from './earlier-files.js';

/** Outside `update`, a shorter attempt is not worth the calls that a note costs. */
const NOTE_AFTER_MS = 1000;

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
    const { open, files } = this.earlier;
    this.byName ??= new Map(files);
    return (
      howNoted(this.byName.get(now.nameOf(path)), state) !== undefined ||
      (open !== undefined && wasWrittenSince(state, open))
    );
  }

  /** Also marks the entries of the files that a killed attempt made, since no trace has those. */
  end({ files = [] }: FileRecord, attemptResult: AttemptResult): Judgement {
    clearTimeout(this.timer);
    if (files.length === 0 && !this.isOnDisk) return {};
    const { open } = this.earlier ?? {};
    for (const entry of open ? files : []) if (this.wasCreatedByKilled(entry)) entry.isOwn = true;
    const met = new EarlierFiles(files, this.earlier, this.old);
    const judgement =
      attemptResult.outcome === 'succeeded' ? met.judgeSuccess(this.isOfUpdate) : met.judgeFailure();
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
