import { byId } from '../../../common/collections.js';
import type { Command } from '../../../plan/types.js';
import type { RunPaths } from '../../../record/paths.js';
import { readBatchCommands } from '../../../record/plan-files.js';

/** Finds commands in the plan by their ids. The next one wanted is usually near the last. */
export class CommandReader {
  private batch: Command[];

  constructor(
    private readonly paths: RunPaths,
    private readonly batches: number,
  ) {
    this.batch = readBatchCommands(paths, 1);
  }

  get(id: number): Command {
    for (let [low, high, tries] = [1, this.batches, 0]; ; tries++) {
      const { id: first, batch } = byId(this.batch, 1);
      const command = this.batch[id - first];
      if (command) return command;
      if (id < first) high = batch - 1;
      else low = batch + 1;
      const guess = tries < 2 ? batch + Math.floor((id - first) / this.batch.length) : (low + high) >> 1;
      this.batch = readBatchCommands(this.paths, Math.max(low, Math.min(high, guess)));
    }
  }
}
