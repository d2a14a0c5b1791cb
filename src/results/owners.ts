// For each command that is to run: the results whose files it takes over, and which of those files may move.
import { byId } from '../common/collections.js';
import { onlyRemakes } from '../common/reasons.js';
import type { Command } from '../plan/types.js';
import { EarlierValues } from './earlier-values.js';
import type { Facts } from './facts.js';
import { Lineages } from './lineage.js';
import { type Result, succeeded } from './memory.js';
import type { OwnFile, OwnFiles, Owner } from './own-files.js';
import type { Reruns } from './reruns.js';
import type { FileEntry } from './trace.js';

export type ToRun = Pick<Reruns, 'reasons' | 'leftOut' | 'fileOrder'>;

export class Owners {
  readonly commands: Command[];
  /** By command id. */
  readonly movableFiles = new Map<number, OwnFile[]>();
  private readonly lineages = new Map<number, Result[]>();
  private readonly heirs = new Map<Result, Command>();
  private readonly earlierValues: EarlierValues;

  constructor(
    private readonly toRun: ToRun,
    private readonly ownFiles: OwnFiles,
    private readonly facts: Facts,
  ) {
    this.commands = [...toRun.reasons.keys()].map((id) => byId(facts.matching.plan.commands, id));
    const lineages = new Lineages(facts.matching);
    this.earlierValues = new EarlierValues(facts);
    for (const command of this.commands) {
      const results = this.findLineage(command, lineages);
      this.lineages.set(command.id, results);
      for (const result of results) this.heirs.set(result, command);
    }
    // Who else uses a file can be told only once all heirs are known.
    for (const command of this.commands) this.movableFiles.set(command.id, this.findMovableFiles(command));
  }

  lineageOf({ id }: Command): Result[] {
    return this.lineages.get(id) ?? [];
  }

  /** The result's own command, or else the one that replaces that. */
  readonly commandOf = (result: Result): Command | undefined =>
    this.facts.matching.commandOf(result) ?? this.heirs.get(result);

  private findLineage(command: Command, lineages: Lineages): Result[] {
    const { matching, history, now } = this.facts;
    const results = lineages.of(command, this.toRun.reasons.get(command.id));
    if (command.values || matching.own(command.id)?.attempts.some(succeeded)) return results;
    // Any line of a jobname may be the edit of any other. Here the file itself tells.
    const namesOutputOf = (result: Result) =>
      now
        .spelledOutputsOf(command, matching.settingsOf(command))
        .some((path) => history.sureWritesOf(path).some((write) => write.result === result));
    const strangers = lineages.strangersLike(command).filter((result) => !results.includes(result));
    return [...results, ...strangers.filter(namesOutputOf)];
  }

  private findMovableFiles(command: Command): OwnFile[] {
    const { matching, now } = this.facts;
    const settings = matching.settingsOf(command);
    if (settings.keep_outputs || matching.inPlan(command.id)?.isRunning) return [];
    const owner: Owner = {
      results: this.lineageOf(command),
      canDoWithout: (other, use, entry) => this.canDoWithout(other, use, entry, command),
    };
    const [files, ownResult] = [this.ownFiles.of(owner), matching.own(command.id)];
    if (files.every(({ writes }) => writes[0]?.result === ownResult)) return files;

    // An edit may have turned an output into an input.
    const [named, outputs] = [now.namedBy(command, settings), now.spelledOutputsOf(command, settings)];
    const isNowInput = ({ name, writes: [first] }: OwnFile) => {
      const path = now.pathOf(name);
      const mention = named.find((file) => now.pathOf(file.name) === path)?.mention;
      if (!first || !mention || outputs.includes(path)) return false;
      return mention !== 'names' || now.spelledOutputsOf(first.result.key, settings).includes(path);
    };
    const isForEarlierValue = ({ name, writes: [first] }: OwnFile) =>
      first && this.earlierValues.signOfOldValue(now.pathOf(name), first.result, command);
    return files.filter((file) => !isNowInput(file) && !isForEarlierValue(file));
  }

  private canDoWithout(result: Result, use: 'wrote' | 'read', entry: FileEntry, maker: Command): boolean {
    const { reasons, fileOrder } = this.toRun;
    const { matching, history, now } = this.facts;
    const other = this.commandOf(result);
    // A command that has left this infile needs nothing. Another infile may still run.
    if (!other) return result.origin !== 'other_infile';
    // A dependant runs afterwards, or has read a file that will be made again as it was.
    if (matching.waitsFor(other, maker)) {
      return reasons.has(other.id) || (use === 'read' && onlyRemakes(reasons.get(maker.id)));
    }
    if (use === 'wrote') return false;
    // A prerequisite has ended by then, and a first run would not have shown it the file.
    if (matching.waitsFor(maker, other)) return true;
    // A reader that waits for the file runs afterwards too. But a file that neither names may be their tool's index.
    const isNamed = () =>
      !entry.isUnnamed ||
      history.sureWritesOf(now.pathOf(entry.path)).some((write) => !write.entry.isUnnamed);
    return fileOrder.get(other.id)?.includes(maker.id) === true && isNamed();
  }
}
