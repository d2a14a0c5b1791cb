// A rerun must not meet what its earlier attempts made, since many programs skip, refuse, resume from or add to a file
// that exists. This decides what each command's worker is to set aside first. `own-files.ts` says which files may move.
import { unique } from '../common/collections.js';
import { onlyRemakes } from '../common/reasons.js';
import { ANY, stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command } from '../plan/types.js';
import type { OldFile, OldOutputs } from '../record/formats/old-outputs.js';
import type { Facts } from './facts.js';
import { lastSuccessOf, type Result } from './memory.js';
import { Obstacles } from './obstacles.js';
import { type OwnFile, OwnFiles } from './own-files.js';
import { OwnFolders } from './own-folders.js';
import { Owners, type ToRun } from './owners.js';
import { hasChangedSince, hasChangedSinceKill, halfFilesOf } from './partial-work.js';
import { outputsThatStay } from './staying.js';
import { FOLDER, wroteContent } from './trace.js';

/** By command id, for the commands that are to run and have run before. With `afresh`, no partial work stays. */
export function findOldOutputs(toRun: ToRun, facts: Facts, how?: 'afresh'): Map<number, OldOutputs> {
  const mayHaveAny = toRun.reasons.size > 0 && facts.history.hasAttempts;
  return mayHaveAny ? new Finder(toRun, facts).all(how === 'afresh') : new Map<number, never>();
}

class Finder {
  private readonly time = Date.now();
  private readonly ownFiles: OwnFiles;
  private readonly owners: Owners;
  private readonly ownFolders: OwnFolders;
  private readonly obstacles: Obstacles;

  constructor(
    private readonly toRun: ToRun,
    private readonly facts: Facts,
  ) {
    this.ownFiles = new OwnFiles(facts);
    this.owners = new Owners(toRun, this.ownFiles, facts);
    this.ownFolders = new OwnFolders(facts, this.owners.commands, this.owners.commandOf);
    this.obstacles = new Obstacles(this.owners.movableFiles, facts);
  }

  all(isAfresh: boolean): Map<number, OldOutputs> {
    const { reasons, leftOut, fileOrder } = this.toRun;
    const { matching } = this.facts;
    const found = new Map<number, OldOutputs>();
    const runsAnew = (id: number) => reasons.has(id) && !onlyRemakes(reasons.get(id));
    walkInOrder(matching.plan, stageOrders(matching.plan), ANY, (command, prerequisiteRuns) => {
      const { id } = command;
      const hasRun = this.owners.lineageOf(command).some(({ attempts }) => attempts.length > 0);
      if (hasRun && !leftOut.has(id) && !matching.inPlan(id)?.isRunning) {
        const isForced = isAfresh || reasons.get(id)?.cause === 'forced';
        const inputsMayChange = prerequisiteRuns || (fileOrder.get(id)?.some(runsAnew) ?? false);
        found.set(id, this.oldOutputsOf(command, isForced || inputsMayChange));
      }
      return runsAnew(id);
    });
    return found;
  }

  /** With `mustStartAfresh`, what an unsuccessful attempt has left is out of date, whatever the files say now. */
  private oldOutputsOf(command: Command, mustStartAfresh: boolean): OldOutputs {
    const { time, facts, ownFiles } = this;
    const { matching, history, now } = facts;
    const results = this.owners.lineageOf(command);
    if (matching.settingsOf(command).keep_outputs) {
      const keptDeclared = unique(results.flatMap((result) => declaredOutputsOf(result, facts)));
      return { time, toSetAside: [], folders: [], keptDeclared };
    }

    const ofKill = results.find((result) => result.killed);
    const { killed } = ofKill ?? {};
    const isKilledWorkStale =
      ofKill !== undefined &&
      (ofKill !== matching.own(command.id) || hasChangedSinceKill(ofKill, command, facts));
    const hasChanged = mustStartAfresh || isKilledWorkStale;
    const folders = ownFiles.foldersOf(results).filter((path) => this.ownFolders.isOnlyOf(command, path));
    const toSetAside = this.filesToMove(command, hasChanged, folders);

    const wasMadeAbove = (path: string) =>
      history.sureWritesOf(path).some(({ entry }) => entry.use === 'made');
    const usedUp = unique(results.flatMap((result) => ownFiles.usedUpBy(result))).filter(wasMadeAbove);
    // While those inputs are missing, the worker moves nothing.
    const surelyMoving = new Set(usedUp.length > 0 ? [] : toSetAside.map(({ name }) => now.pathOf(name)));
    const lastOutputs = unique(results.flatMap((result) => outputsOfSuccess(result, facts)));
    return {
      time,
      toSetAside,
      folders: folders.map((path) => now.nameOf(path)),
      requiredInputs: usedUp.map((path) => now.nameOf(path)),
      alreadyAside: lastOutputs.filter((name) => !now.exists(now.pathOf(name))),
      takenAsDoneAt: results.map((result) => lastSuccessOf(result)?.end).find((end) => end?.isTakenAsDone)
        ?.time,
      staying: outputsThatStay(command, results, surelyMoving, facts),
      killed: killed && {
        began: killed.began,
        until: killed.until,
        made: killed.made.map(({ path }) => path),
        hasChanged,
      },
    };
  }

  private filesToMove(command: Command, hasChanged: boolean, folders: string[]): OldFile[] {
    const { facts } = this;
    const [reason, ownResult] = [this.toRun.reasons.get(command.id), facts.matching.own(command.id)];
    const files = this.owners.movableFiles.get(command.id) ?? [];
    const isCurrentPartialWork = ({ leftBy, writes }: OwnFile) =>
      leftBy &&
      writes.every((write) => write.result === ownResult && !hasChangedSince(write, command, facts));
    // The files of one command belong together, so all stay or all move.
    const mayGoOn = !hasChanged && files.every(isCurrentPartialWork);
    const moving: OldFile[] = [
      ...(mayGoOn ? [] : files),
      ...(reason?.cause === 'forced' && ownResult ? halfFilesOf(ownResult, facts) : []),
      ...(onlyRemakes(reason) ? [] : this.obstacles.of(command, folders)),
    ];
    return [...new Map(moving.map(({ name, state, leftBy }) => [name, { name, state, leftBy }])).values()];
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
