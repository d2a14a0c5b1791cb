// A worker runs `setup` before its first command of each stage, as a batch would, and `teardown` after its last.
import { entryOf } from '../../../common/collections.js';
import type { JobSpec } from '../../../record/formats/job-spec.js';
import type { MainLog } from '../../attempt/main-log.js';
import { prepareNode } from '../../attempt/prepare-node.js';
import type { Obstacle } from '../../attempt/recorder.js';
import { tearDown } from '../../attempt/teardown.js';
import type { Worker } from '../../attempt/worker.js';
import type { Environment } from '../../process/shell.js';

type Prepared = Promise<Environment | Obstacle>;

export class Preparations {
  private readonly made = new Map<string, { spec: JobSpec; result: Prepared }>();

  constructor(
    private readonly worker: Worker,
    private readonly log: MainLog,
    private readonly onBegin: () => void,
  ) {}

  /**
   * A new setup may overwrite what the teardown of an earlier stage is to save, so that goes first. Not while
   * samples flow on, though: it might remove what another stage is using.
   */
  of(spec: JobSpec, slot: number, stillNeeded: () => JobSpec[]): Prepared {
    const begin = async () => {
      this.onBegin();
      const isInUse = stillNeeded().some((other) => hasOwnLines(other) && this.made.has(keyOf(other)));
      if (!isInUse) await this.tearDown(hasOwnLines);
      return prepareNode(this.worker, spec, this.log, slot);
    };
    return entryOf(this.made, keyOf(spec), () => ({ spec, result: begin() })).result;
  }

  async tearDown(isOver: (spec: JobSpec) => boolean = () => true): Promise<void> {
    const over = [...this.made.values()].filter(({ spec }) => isOver(spec));
    for (const { spec } of over) this.made.delete(keyOf(spec));
    for (const { spec, result } of over) await tearDown(this.worker, spec, this.log, await result);
  }
}

function hasOwnLines({ settings: { setup, teardown } }: JobSpec): boolean {
  return setup.length + teardown.length > 0;
}

function keyOf(spec: JobSpec): string {
  const { healthcheck, split_gpus } = spec.settings;
  return JSON.stringify(hasOwnLines(spec) ? spec.stage : [spec.prologue, healthcheck, split_gpus]);
}
