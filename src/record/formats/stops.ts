// The ledger's entries about stopped commands. A stop has two steps: the command is told not to run, and later its
// files are cleared away. Only then may a gather go on without it.
import { IdList } from '../../common/collections.js';
import type { Stop } from '../../plan/stops.js';

export type StopEntry =
  /** All that is stopped. `commands` are ids of the plan with so many `parts`, and the `lasting` stops outlive that plan. */
  | { type: 'stopped'; parts: number; commands: string; lasting: Stop[] }
  | ({ type: 'stops_cleared' } & Clearing);

/** Each replaces the one before. */
export interface Clearing {
  /** The stopped commands whose files are out of the way, as ranges. */
  commands: string;
  /** The dependants that must not go on without those, each with the reason. */
  blocked: [id: number, detail: string][];
  warnings: string[];
  /** The names of the files that have been moved. */
  setAside: string[];
}

/** What holds for one plan. */
export interface Stops {
  lasting: Stop[];
  stopped: IdList;
  cleared: IdList;
  blocked: Map<number, string>;
  warnings: string[];
  setAside: string[];
  /** The user has resumed or changed the run since the last clearing, so what is blocked must be worked out again. */
  isClearingOld: boolean;
}

export class StopEntries {
  private readonly stopped: Extract<StopEntry, { type: 'stopped' }>[] = [];
  private clearing?: Clearing;
  private isClearingOld = false;

  get hasAny(): boolean {
    return this.stopped.length > 0;
  }

  apply(entry: StopEntry): void {
    if (entry.type === 'stopped') this.stopped.push(entry);
    else this.clearing = entry;
    this.isClearingOld = entry.type === 'stopped';
  }

  noteResume(): void {
    this.isClearingOld = true;
  }

  /** An entry is written before its part, and counts only once the plan has that. */
  of(parts = 1): Stops {
    const { commands = '', lasting = [] } = this.stopped.findLast((entry) => entry.parts <= parts) ?? {};
    const { clearing } = this;
    return {
      lasting,
      stopped: new IdList(commands),
      cleared: new IdList(clearing?.commands ?? ''),
      blocked: new Map(clearing?.blocked),
      warnings: clearing?.warnings ?? [],
      setAside: clearing?.setAside ?? [],
      isClearingOld: clearing !== undefined && this.isClearingOld,
    };
  }
}
