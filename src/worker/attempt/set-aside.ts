// Moves a command's old outputs out of the way before an attempt, and drops their copies after a success.
// `results/old-outputs.ts` has decided which files those are.
import { describeFileError, tolerantly } from '../../common/errors.js';
import { Aside, isStillAsRecorded, removeEmptyFolders } from '../../files/aside.js';
import { FilesNow } from '../../files/files-now.js';
import type { OldFile, OldOutputs } from '../../record/formats/old-outputs.js';
import type { RunPaths } from '../../record/paths.js';
import { type FileRecord, wroteContent } from '../../results/trace.js';

const MOST_NAMED = 3;

export class SetAside {
  private readonly aside: Aside;
  private readonly now: FilesNow;
  private readonly toMove: OldFile[];
  private readonly mayMove: boolean;

  constructor(
    private readonly old: OldOutputs,
    private readonly paths: RunPaths,
    cwd: string,
  ) {
    const [aside, now] = ([this.aside, this.now] = [new Aside(paths.outdir, cwd), new FilesNow(cwd, [])]);
    // An attempt since the update may have made the very same file again, and its work must go on.
    const isSuccessor = (file: OldFile) =>
      now.changedAt(now.pathOf(file.name)) > old.time && aside.copyOf(file);
    this.mayMove = (old.requiredInputs ?? []).every((name) => now.exists(now.pathOf(name)));
    this.toMove = old.toSetAside.filter(
      (file) => this.mayMove && isStillAsRecorded(file, now) && !isSuccessor(file),
    );
  }

  /** Where a few files of the last success will lie during the attempt, as paths from the run. */
  get places(): string[] | undefined {
    const { aside, old, toMove } = this;
    const whole = [...old.toSetAside.filter(({ leftBy }) => !leftBy), ...(old.alreadyAside ?? []).map(named)];
    const places = whole
      .slice(0, MOST_NAMED)
      .flatMap((file) =>
        toMove.includes(file as OldFile) ? aside.placeFor(file) : (aside.copyOf(file) ?? []),
      );
    return places.length > 0 ? places.map((place) => this.paths.relative(place)) : undefined;
  }

  /**
   * After `move`: what the command or its dependants made before, and is not in its place. If the attempt is killed,
   * a file that has appeared under such a name meanwhile is taken for its own.
   */
  get formerOutputs(): string[] {
    const { toSetAside, alreadyAside = [] } = this.old;
    const now = new FilesNow(this.now.cwd, []);
    return [...toSetAside.map(({ name }) => name), ...alreadyAside].filter(
      (name) => !now.exists(now.pathOf(name)),
    );
  }

  /** Gives what went wrong, if anything. */
  move(): string | undefined {
    // The attempt may have waited for its inputs since the first look.
    const now = new FilesNow(this.now.cwd, []);
    for (const file of this.toMove.filter((each) => isStillAsRecorded(each, now))) {
      try {
        this.aside.move(file);
      } catch (error) {
        return `could not set aside its old output ${file.name}: ${describeFileError(error)}. To leave that in place, add #TASK keep_outputs=1`;
      }
    }
    if (this.mayMove) removeEmptyFolders(this.old.folders.map((name) => this.now.pathOf(name)));
    return undefined;
  }

  /**
   * This comes before the success is recorded. Another host may still know a name by its old file, and only looks it up
   * again once that file is gone.
   */
  dropCopies({ files = [] }: FileRecord): void {
    const after = new FilesNow(this.now.cwd, []);
    const written = files.filter((entry) => wroteContent(entry) || entry.use === 'appended');
    // An attempt that is not observed makes files that its record lacks.
    const back = this.toMove.filter(({ name }) => after.exists(after.pathOf(name)));
    tolerantly(() => this.aside.drop([...written.map(({ path }) => path), ...back.map(({ name }) => name)]));
  }
}

function named(name: string): Pick<OldFile, 'name' | 'leftBy'> {
  return { name };
}
