// Folds the events of an attempt into what it did to each path.
import { entryOf } from '../../common/collections.js';
import { ABSENT, type FileEvent, type ObservedState } from './events.js';

/** The `detail` of `updated`, and that of `loaded`. */
const [MAY_READ, IS_LATE] = [1, 1];

export interface Touch {
  /** As the attempt first found it. */
  before: ObservedState;
  /** What it learnt of that state. A command that reads what it has written itself has no input there. */
  read?: 'looked' | 'opened';
  /** `anew`: nothing of the earlier content is left, though the attempt may have read it first. */
  wrote?: 'anew' | 'in_place' | 'appended';
  /** The attempt asked where this link leads. */
  isFollowedLink?: true;
  /** The file was run as a program, or loaded as a library. */
  isCode?: true;
  /** `before` was taken only some time after the file was used. */
  isStateLate?: true;
  isMisspelt?: true;
}

export class Touches {
  readonly byPath = new Map<string, Touch>();
  /** The attempt renamed a folder that it had not made, and nobody knows which files went along. */
  hasMovedUnknownFiles = false;
  private readonly machineCode = new Set<string>();
  private readonly moves = new Map<number, FileEvent>();

  add(event: FileEvent): void {
    const { action, state, detail } = event;
    switch (action) {
      case 'looked':
        // A look at a link itself says nothing of the file that it leads to.
        if (state.type !== 'link') this.noteRead(event, 'looked');
        break;
      case 'read':
        this.noteRead(event, 'opened');
        break;
      case 'launch_failed':
      case 'launching':
        this.noteRead(event, 'opened').isCode = true;
        break;
      case 'runs_as':
        this.noteRead(event, 'opened').isCode = true;
        this.machineCode.add(identityOf(state));
        break;
      case 'loaded':
        if (detail === IS_LATE && !this.byPath.has(event.path)) this.touchOf(event).isStateLate = true;
        this.noteRead(event, 'opened').isCode = true;
        break;
      case 'read_link':
        if (state.type === 'link') this.touchOf(event, ABSENT).isFollowedLink = true;
        break;
      case 'updated':
        if (detail === MAY_READ) this.noteRead(event, 'opened');
        this.touchOf(event).wrote ??= 'in_place';
        break;
      case 'appended':
        this.noteAppend(event);
        break;
      case 'moved_from':
        this.moves.set(detail, event);
        this.noteRead(event, 'opened').wrote = 'anew';
        break;
      case 'moved_to':
        this.touchOf(event).wrote = 'anew';
        this.moveFolder(this.moves.get(detail), event.path);
        break;
      case 'wrote':
      case 'removed':
        this.touchOf(event).wrote = 'anew';
        break;
      case 'listed':
      case 'listed_tree':
      case 'matched':
      case 'started':
      case 'connected':
      case 'made_ring':
    }
  }

  /** And no script, under whichever name it was launched. */
  isCompiledProgram({ isCode, before }: Touch): boolean {
    return isCode === true && this.machineCode.has(identityOf(before));
  }

  private touchOf({ path, state, isMisspelt }: FileEvent, before = state): Touch {
    const touch = entryOf(this.byPath, path, (): Touch => ({ before, isMisspelt }));
    // A command may wait for a file that another makes, and what counts is the state that it then finds.
    if (touch.before.type === 'absent' && !touch.wrote) touch.before = before;
    return touch;
  }

  private noteRead(event: FileEvent, how: 'looked' | 'opened'): Touch {
    const touch = this.touchOf(event);
    if (touch.wrote !== 'anew' && touch.read !== 'opened') touch.read = how;
    return touch;
  }

  /** After `rm -f out`, or a look that finds no `out`, a command that appends has made the whole file. */
  private noteAppend(event: FileEvent): void {
    const touch = this.touchOf(event);
    touch.wrote ??= touch.read && touch.before.type === 'absent' ? 'anew' : 'appended';
  }

  /** What was written into a folder goes along with it, as when a checkpoint is finished under another name. */
  private moveFolder(from: FileEvent | undefined, to: string): void {
    if (from?.state.type !== 'folder') return;
    this.hasMovedUnknownFiles ||= this.byPath.get(from.path)?.before.type === 'folder';
    for (const [path, { wrote }] of [...this.byPath]) {
      if (!wrote || !path.startsWith(`${from.path}/`)) continue;
      entryOf(this.byPath, to + path.slice(from.path.length), (): Touch => ({ before: ABSENT })).wrote =
        'anew';
    }
  }
}

function identityOf({ ino, ctimeMs }: ObservedState): string {
  return `${ino} ${ctimeMs}`;
}
