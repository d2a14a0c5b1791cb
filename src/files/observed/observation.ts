// What the observer saw of one attempt, with each path put in its place. Nothing here is compared with the files yet.
import { basename, dirname } from 'node:path';
import { isWithin } from '../../common/paths.js';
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
  /** By whole path: what it did in the folder of its copy of the code. */
  readonly inCodeCopy = new Map<string, Touch>();
  /** The paths that were written, and that do not count. */
  readonly ignoredWrites = new Set<string>();
  /** The compiled programs that it ran, and that are software. */
  readonly programs = new Set<string>();
  readonly software: Software[];
  readonly listedFolders: ListedFolders;
  /** Why some of its files may be missing here. */
  readonly unseen: Reason[];
  /** The attempt used a socket, or moved files that are not known one by one. */
  readonly hasOtherEffects: boolean;
  private readonly stamps: SoftwareStamps;

  constructor(
    events: Iterable<FileEvent>,
    private readonly surroundings: Surroundings,
  ) {
    this.places = new Places(surroundings);
    this.paths = new WholePaths(surroundings.project);
    this.stamps = new SoftwareStamps(this.places);
    const [touches, blindSpots] = [new Touches(), new BlindSpots()];
    this.listedFolders = new ListedFolders((program) => blindSpots.codeOf(program));
    let hasConnected = false;
    for (const event of events) {
      const spelled = event.path;
      if (event.action !== 'started' && spelled.startsWith('/')) event.path = this.paths.tidy(spelled);
      event.hadNoDots = event.path === spelled;
      hasConnected ||= event.action === 'connected';
      touches.add(event);
      blindSpots.add(event);
      this.listedFolders.add(event);
    }
    this.hasOtherEffects = hasConnected || touches.hasMovedUnknownFiles;
    this.unseen = blindSpots.reasons(surroundings.variables);

    findInstallations(touches, this.places);
    for (const [path, touch] of touches.byPath) {
      if (surroundings.codeCopy && isWithin(path, surroundings.codeCopy)) this.inCodeCopy.set(path, touch);
      if (!path.startsWith('/') || this.classify(path, touch)) continue;
      if (touches.isCompiledProgram(touch)) this.programs.add(path);
    }
    this.software = this.stamps.all();
  }

  /** For a folder that was listed: the path under which it counts, unless the attempt made it itself. */
  asInputFolder(path: string): string | undefined {
    const real = this.places.of(path) === 'data' ? this.realPathOf(path, true) : undefined;
    return real && !this.ignoredWrites.has(path) && !this.data.get(real)?.wrote ? real : undefined;
  }

  /** Files the path under data, software or ignored writes, or nowhere. Says whether it is data. */
  private classify(spelled: string, touch: Touch): boolean {
    const { places, surroundings } = this;
    const [{ type }, isWritten] = [touch.before, touch.wrote !== undefined];
    const isRead = !isWritten && type !== 'absent';
    const place = type === 'device' ? 'nothing' : places.of(spelled, isRead);
    // Every shell looks at the folder that the user was in before.
    if (place === 'nothing' || (isRead && spelled === surroundings.variables.OLDPWD)) return false;

    const path = place === 'data' ? this.realPathOf(spelled, isRead) : undefined;
    // A program outside the project is software, and so is one that may appear earlier on the PATH.
    const isProgram = () =>
      touch.isCode ??
      (type === 'absent' && surroundings.variables.PATH?.split(':').includes(dirname(spelled)));
    const isData = path !== undefined && (isWritten || places.isInProject(path) || !isProgram());
    if (isData && touch.isMisspelt) this.unseen.push({ cause: 'unusable_name', subject: basename(path) });
    else if (isData) this.data.set(path, merged(this.data.get(path), touch));
    else if (isWritten) this.ignoredWrites.add(spelled);
    else if (place !== 'ignored') this.stamps.add(spelled, touch, place);
    return isData;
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
