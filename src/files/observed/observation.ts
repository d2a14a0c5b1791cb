// What the observer saw of one attempt, with each path put in its place. Nothing here is compared with the files yet.
import { basename, dirname } from 'node:path';
import type { Reason } from '../../common/reasons.js';
import type { Software } from '../../results/trace.js';
import { BlindSpots } from './blind-spots.js';
import type { FileEvent } from './events.js';
import { ListedFolders } from './listed-folders.js';
import { Places, type Surroundings } from './places.js';
import { findInstallations, SoftwareStamps } from './software.js';
import { type Touch, Touches } from './touches.js';
import { WholePaths } from './whole-paths.js';

export class Observation {
  readonly places: Places;
  readonly paths: WholePaths;
  /** By whole path. */
  readonly data = new Map<string, Touch>();
  /** The paths that were written, and that do not count. */
  readonly ignoredWrites: string[] = [];
  /** The compiled programs outside the project that it ran. */
  readonly programs = new Set<string>();
  readonly software: Software[];
  readonly listedFolders: ListedFolders;
  /** Why some of its files may be missing here. */
  readonly unseen: Reason[];
  /** It used a socket, or moved files that are not known one by one. */
  readonly hasOtherEffects: boolean;

  constructor(events: Iterable<FileEvent>, surroundings: Surroundings) {
    this.places = new Places(surroundings);
    this.paths = new WholePaths(surroundings.project);
    const [touches, blindSpots, code] = [new Touches(), new BlindSpots(), new Set<string>()];
    this.listedFolders = new ListedFolders((program) => blindSpots.codeOf(program));
    let hasConnected = false;
    for (const event of events) {
      const spelled = event.path;
      if (event.action !== 'started' && spelled.startsWith('/')) event.path = this.paths.tidy(spelled);
      event.isSpelledWhole = event.path === spelled;
      if (event.action === 'runs_as') code.add(`${event.state.ino} ${event.state.ctimeMs}`);
      hasConnected ||= event.action === 'connected';
      touches.add(event);
      blindSpots.add(event);
      this.listedFolders.add(event);
    }
    this.hasOtherEffects = hasConnected || touches.hasMovedUnknownFiles;
    this.unseen = blindSpots.reasons(surroundings.variables);

    findInstallations(touches.byPath, this.places);
    const stamps = new SoftwareStamps(this.places);
    for (const [path, touch] of touches.byPath) {
      // Every shell looks at the folder that the user was in before.
      const isNoise = path === surroundings.variables.OLDPWD && !touch.wrote;
      if (path.startsWith('/') && !isNoise) this.sort(path, touch, stamps, surroundings.variables.PATH);
      const isCompiled = touch.isCode && code.has(`${touch.before.ino} ${touch.before.ctimeMs}`);
      if (isCompiled && !this.data.has(this.paths.throughLinks(path))) this.programs.add(path);
    }
    this.software = stamps.all();
  }

  /** The path under which it counts as data, if it does. */
  asData(path: string): string | undefined {
    return this.places.of(path) === 'data' ? this.realPathOf(path, true) : undefined;
  }

  private sort(spelled: string, touch: Touch, stamps: SoftwareStamps, searchPath = ''): void {
    const [{ type }, isWritten] = [touch.before, touch.wrote !== undefined];
    const isRead = !isWritten && type !== 'absent';
    const place = type === 'device' ? 'nothing' : this.places.of(spelled, isRead);
    const path = place === 'data' ? this.realPathOf(spelled, isRead) : undefined;
    // A program outside the project is software, and so is one that may appear earlier on the PATH.
    const isProgram = () =>
      touch.isCode ?? (type === 'absent' && searchPath.split(':').includes(dirname(spelled)));
    if (path && (isWritten || this.places.isInProject(path) || !isProgram())) {
      if (touch.isMisspelt) this.unseen.push({ cause: 'unusable_name', subject: basename(path) });
      else this.data.set(path, merged(this.data.get(path), touch));
    } else if (isWritten && place !== 'nothing') this.ignoredWrites.push(spelled);
    else if (place !== 'nothing' && place !== 'ignored') stamps.add(spelled, touch, place);
  }

  /** A path outside the project may lead into it, and is then judged as what it leads to. */
  private realPathOf(path: string, isRead: boolean): string | undefined {
    const real = this.places.isInProject(path) ? path : this.paths.throughLinks(path);
    return real === path || this.places.of(real, isRead) === 'data' ? real : undefined;
  }
}

/** For a file that was reached by two paths. */
function merged(first: Touch | undefined, second: Touch): Touch {
  if (!first) return second;
  const read = first.wrote === 'anew' || first.read === 'opened' ? first.read : (second.read ?? first.read);
  return { ...second, ...first, read, wrote: second.wrote ?? first.wrote };
}
