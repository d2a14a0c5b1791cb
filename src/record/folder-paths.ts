// The names within a pool's folder and a cutoff's. `paths.ts` has the rest of a run.
import { digest } from '../common/words.js';

/** Shared file systems slow down on large directories, so numbered files go into folders of this many. */
const PER_FOLDER = 500;

export function folder(id: number): string {
  return String(Math.floor(id / PER_FOLDER)).padStart(4, '0');
}

export class PoolPaths {
  readonly claims: string;
  /** Present once no worker may take from it any more. */
  readonly closed: string;

  constructor(readonly dir: string) {
    this.claims = `${dir}/claims`;
    this.closed = `${dir}/closed`;
  }

  queueEntry(number: number): string {
    return `${this.dir}/lots/${number}`;
  }

  claim(queueEntry: number, number: number): string {
    return `${this.claims}/${folder(queueEntry + number)}/${queueEntry}.${number}`;
  }

  latestClaim(queueEntry: number): string {
    return `${this.claims}/${folder(queueEntry)}/${queueEntry}.latest`;
  }

  /** Tells a running worker to start no more commands. */
  dismissal(worker: string): string {
    return `${this.claims}/marks/dismissed.${worker}`;
  }

  /** Whoever creates this calls `reconcile` for that occasion. */
  reconcileCall(occasion: string): string {
    return `${this.claims}/marks/errand.${occasion}`;
  }
}

/** The files of one update's early cutoff. */
export class CutoffPaths {
  constructor(private readonly dir: string) {}

  /** Has this command, and its neighbours. */
  commands(id: number): string {
    return `${this.dir}/${folder(id)}.json`;
  }

  mark(id: number, mark: string): string {
    return `${this.dir}/${folder(id)}/${id}.${mark}`;
  }

  sameContent(states: string): string {
    return `${this.dir}/same-content/${digest(states)}`;
  }
}
