// A rerun must not meet what its earlier attempts made, since many programs skip, refuse, resume from or add to a file
// that exists. This decides what each command's worker is to set aside first. `own-files.ts` says which files may move.
import { byId, unique } from '../common/collections.js';
import { onlyRemakes } from '../common/reasons.js';
import { ANY, stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command } from '../plan/types.js';
import type { OldFile, OldOutputs } from '../record/formats/old-outputs.js';
import type { Facts } from './facts.js';
import { Lineages } from './lineage.js';
import { lastSuccessOf, type Result } from './memory.js';
import { Obstacles } from './obstacles.js';
import { type OwnFile, OwnFiles, type Owner } from './own-files.js';
import { OwnFolders } from './own-folders.js';
import { hasChangedSince, hasChangedSinceKill, halfFilesOf } from './partial-work.js';
import type { Reruns } from './reruns.js';
import { outputsThatStay } from './staying.js';
import { FOLDER, wroteContent } from './trace.js';

type ToRun = Pick<Reruns, 'reasons' | 'leftOut' | 'fileOrder'>;

const MOST_NAMED = 3;

/** By command id, for the commands that are to run and have run before. With `afresh`, no partial work stays. */
export function findOldOutputs(toRun: ToRun, facts: Facts, how?: 'afresh'): Map<number, OldOutputs> {
  const mayHaveAny = toRun.reasons.size > 0 && facts.history.hasAttempts;
  return mayHaveAny ? new Finder(toRun, facts).all(how === 'afresh') : new Map<number, never>();
}

class Finder {
  private readonly time = Date.now();
  private readonly own: OwnFiles;
  private readonly lineages: Lineages;
  private readonly owners = new Map<number, Owner>();
  private readonly files = new Map<number, OwnFile[]>();
  private readonly heirs = new Map<Result, Command>();
  private readonly obstacles: Obstacles;

  constructor(
    private readonly toRun: ToRun,
    private readonly facts: Facts,
  ) {
    [this.own, this.lineages] = [new OwnFiles(facts), new Lineages(facts.matching)];
    this.obstacles = new Obstacles(this.files, facts);
  }

  all(isAfresh: boolean): Map<number, OldOutputs> {
    const { reasons, leftOut, fileOrder } = this.toRun;
    const { matching } = this.facts;
    const commands = [...reasons.keys()].map((id) => byId(matching.plan.commands, id));
    for (const command of commands) this.owners.set(command.id, this.ownerFor(command));
    for (const command of commands) this.files.set(command.id, this.filesOf(command));
    const folders = new OwnFolders(this.facts, commands, (result) => this.commandOf(result));

    const found = new Map<number, OldOutputs>();
    const runsAnew = (id: number) => reasons.has(id) && !onlyRemakes(reasons.get(id));
    walkInOrder(matching.plan, stageOrders(matching.plan), ANY, (command, prerequisiteRuns) => {
      const { id } = command;
      const { results = [] } = this.owners.get(id) ?? {};
      if (
        !leftOut.has(id) &&
        results.some(({ attempts }) => attempts.length > 0) &&
        !matching.inPlan(id)?.isRunning
      ) {
        const inputsChange = isAfresh || prerequisiteRuns || (fileOrder.get(id)?.some(runsAnew) ?? false);
        found.set(id, this.oldOutputsOf(command, results, inputsChange, folders));
      }
      return runsAnew(id);
    });
    return found;
  }

  private oldOutputsOf(
    command: Command,
    results: Result[],
    inputsChange: boolean,
    all: OwnFolders,
  ): OldOutputs {
    const { matching, history, now } = this.facts;
    const [old, own] = [{ time: this.time, toSetAside: [], folders: [] }, matching.own(command.id)];
    if (matching.settingsOf(command).keep_outputs) {
      return { ...old, kept: unique(results.flatMap((result) => declaredOutputsOf(result, this.facts))) };
    }

    const reason = this.toRun.reasons.get(command.id);
    const isForced = reason?.cause === 'forced';
    const files = this.files.get(command.id) ?? [];
    const isOutdated = ({ isPartial, writes }: OwnFile) =>
      !isPartial ||
      writes.some((write) => write.result !== own || hasChangedSince(write, command, this.facts));
    const killed = results.find((result) => result.killed);
    const hasChanged =
      isForced ||
      inputsChange ||
      (killed !== undefined && (killed !== own || hasChangedSinceKill(killed, command, this.facts)));
    const startsAfresh = hasChanged || files.some(isOutdated);
    const folders = this.own.foldersOf(results).filter((path) => all.isOnlyOf(command, path));
    const moving: OldFile[] = [
      ...(startsAfresh ? files : []),
      ...(isForced && own ? halfFilesOf(own, this.facts) : []),
      ...(onlyRemakes(reason) ? [] : this.obstacles.of(command, folders)),
    ];
    const toSetAside = [
      ...new Map(moving.map(({ name, state, isPartial }) => [name, { name, state, isPartial }])).values(),
    ];
    const lastOutputs = results.flatMap((result) => outputsOfSuccess(result, this.facts));
    const usedUp = results.flatMap((result) => this.own.usedUpBy(result));
    const wasMadeAbove = (path: string) =>
      history.sureWritesOf(path).some(({ entry }) => entry.use === 'made');
    return {
      ...old,
      toSetAside,
      folders: folders.map((path) => now.nameOf(path)),
      onlyWith: unique(usedUp.filter(wasMadeAbove)).map((path) => now.nameOf(path)),
      aside: unique(lastOutputs.filter((name) => !now.exists(now.pathOf(name)))).slice(0, MOST_NAMED),
      staying: outputsThatStay(
        command,
        results,
        new Set(moving.map(({ name }) => now.pathOf(name))),
        this.facts,
      ),
      killed: killed?.killed && { began: killed.killed.began, until: killed.killed.until, hasChanged },
    };
  }

  private ownerFor(command: Command): Owner {
    const { reasons, fileOrder } = this.toRun;
    const { matching, history, now } = this.facts;
    const reason = reasons.get(command.id);
    const results = this.lineages.of(command, reason);
    // Any line of a jobname may be the edit of any other. Here the file itself tells.
    const namesOutputOf = (result: Result) =>
      now
        .spelledOutputsOf(command, matching.settingsOf(command))
        .some((path) => history.sureWritesOf(path).at(-1)?.result === result);
    const strangers =
      command.values || matching.own(command.id)?.attempts.length ? [] : this.lineages.strangersLike(command);
    results.push(...strangers.filter((result) => !results.includes(result) && namesOutputOf(result)));
    for (const result of results) this.heirs.set(result, command);
    return {
      results,
      mayShare: (result, use, entry) => {
        const other = this.commandOf(result);
        if (!other) return result.origin !== 'other_infile';
        if (matching.waitsFor(other, command)) {
          return reasons.has(other.id) || (use === 'read' && onlyRemakes(reason));
        }
        // A file that neither names may be an index that their tool makes on first use.
        const isNamed = () =>
          !entry.isUnnamed ||
          history.sureWritesOf(now.pathOf(entry.path)).some((write) => !write.entry.isUnnamed);
        const waitsForFile = fileOrder.get(other.id)?.includes(command.id) && isNamed();
        return use === 'read' && (waitsForFile === true || matching.waitsFor(command, other));
      },
    };
  }

  private filesOf(command: Command): OwnFile[] {
    const { matching, now } = this.facts;
    const [owner, settings] = [this.owners.get(command.id), matching.settingsOf(command)];
    if (!owner || settings.keep_outputs || matching.inPlan(command.id)?.isRunning) return [];
    const files = this.own.of(owner);
    const own = matching.own(command.id);
    if (files.every(({ writes }) => writes[0]?.result === own)) return files;
    // An edit may have turned an output into an input.
    const [named, outputs] = [now.namedBy(command, settings), now.spelledOutputsOf(command, settings)];
    const isNowInput = ({ name, writes: [first] }: OwnFile) => {
      const path = now.pathOf(name);
      const mention = named.find((file) => now.pathOf(file.name) === path)?.mention;
      if (!first || !mention || outputs.includes(path)) return false;
      return mention !== 'names' || now.spelledOutputsOf(first.result.key, settings).includes(path);
    };
    return files.filter((file) => !isNowInput(file));
  }

  private commandOf(result: Result): Command | undefined {
    return this.facts.matching.commandOf(result) ?? this.heirs.get(result);
  }
}

function outputsOfSuccess(result: Result, { matching }: Facts): string[] {
  const { files = [] } = matching.memory.filesOf(lastSuccessOf(result)?.end?.basis) ?? {};
  return files.flatMap((entry) =>
    wroteContent(entry) && entry.after !== FOLDER && !entry.isErrorOutput ? entry.path : [],
  );
}

function declaredOutputsOf(result: Result, { matching }: Facts): string[] {
  return matching.memory.filesOf(lastSuccessOf(result)?.end?.basis)?.made ?? [];
}
