// A gather must see neither the half files nor the older outputs of a stopped command. This decides which of them are
// set aside, and which dependants cannot go on.
import { firstOf, unique } from '../common/collections.js';
import { foldersAbove, isWithin } from '../common/paths.js';
import type { Reasons } from '../common/reasons.js';
import { someOf } from '../common/words.js';
import { ANY, stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command } from '../plan/types.js';
import type { OldFile } from '../record/formats/old-outputs.js';
import type { Facts } from './facts.js';
import type { PastAttempt, Result } from './memory.js';
import { isInPassing, OwnFiles } from './own-files.js';
import { OwnFolders } from './own-folders.js';
import { Owners } from './owners.js';
import { type FileEntry, looksLikeLog } from './trace.js';

export interface StoppedFiles {
  toSetAside: OldFile[];
  /** The whole paths of the stopped commands' own folders, which go once they are empty. */
  folders: string[];
  /** By command id: why it is blocked. */
  blocked: Map<number, string>;
  warnings: string[];
}

/** Ids of commands. */
interface Parties {
  stopped: Set<number>;
  /** The stopped ones whose files are to go. */
  cleared: Set<number>;
  /** All that have no success, and are not running. */
  toRun: Set<number>;
  /** Those that wait for a cleared one because of a file, and not by the plan. */
  readers: Set<number>;
}

export function findStoppedFiles({ cleared, stopped, toRun, readers }: Parties, facts: Facts): StoppedFiles {
  const { matching, now } = facts;
  const { plan } = matching;
  const gathers: Command[] = [];
  walkInOrder(plan, stageOrders(plan), ANY, (command, isBehind) => {
    const { id } = command;
    if ((isBehind || readers.has(id)) && !stopped.has(id) && toRun.has(id)) gathers.push(command);
    return isBehind || cleared.has(id);
  });
  const ownFiles = new OwnFiles(facts, { trustsOwnFolders: true });
  const open = [...stopped, ...gathers.map(({ id }) => id)];
  const reasons: Reasons = new Map(open.map((id) => [id, { cause: 'unfinished' }]));
  const fileOrder = new Map([...readers].map((id) => [id, [...cleared]]));
  const owners = new Owners({ reasons, leftOut: new Set(), fileOrder }, ownFiles, facts);
  const ownFolders = new OwnFolders(facts, owners.commands, owners.commandOf);
  const commands = owners.commands.filter(({ id }) => cleared.has(id));

  const toSetAside = commands.flatMap(({ id }) => owners.movableFiles.get(id) ?? []);
  const moving = new Set(toSetAside.map(({ name }) => now.pathOf(name)));
  const { own, shared } = outputsOf(commands, owners, stopped, facts);
  const staying = [...own].filter((path) => !moving.has(path) && now.exists(path) && !now.isFolder(path));
  const blocked = gathers.flatMap((gather): [number, string][] => {
    const obstacle = obstacleOf(gather, own, staying, facts);
    return obstacle ? [[gather.id, obstacle]] : [];
  });
  return {
    toSetAside,
    folders: commands.flatMap((command) =>
      ownFiles.foldersOf(owners.lineageOf(command)).filter((path) => ownFolders.isOnlyOf(command, path)),
    ),
    blocked: new Map(blocked),
    warnings:
      gathers.length > 0 && blocked.length === gathers.length
        ? []
        : warningsOf(
            [...staying, ...shared].map((path) => now.nameOf(path)),
            commands.flatMap((command) => owners.lineageOf(command)),
          ),
  };
}

/**
 * Whole paths, without logs. `own` are those that only stopped commands write or were to write. `shared` are those to
 * which they have added lines, beside other commands.
 */
function outputsOf(
  commands: Command[],
  owners: Owners,
  stopped: Set<number>,
  { matching, history, now }: Facts,
): Record<'own' | 'shared', Set<string>> {
  const spelledBy = (command: Command) => now.spelledOutputsOf(command, matching.settingsOf(command));
  const ofOthers = new Set(
    matching.plan.commands.flatMap((each) => (stopped.has(each.id) ? [] : spelledBy(each))),
  );
  const isOfOther = ({ result, entry }: { result: Result; entry: FileEntry }) => {
    const command = owners.commandOf(result);
    return command !== undefined && !stopped.has(command.id) && !isInPassing(entry);
  };
  const texts = new Set(commands.map(({ text }) => text));
  // A file that a neighbour has read, such as a cache, is no result.
  const isShared = (path: string) =>
    ofOthers.has(path) ||
    history.sureWritesOf(path).some(isOfOther) ||
    history.readsOf(path).some((read) => isOfOther(read) && texts.has(read.result.key.text));
  const writtenByOthers = [...history.writes].flatMap(([path, writes]) =>
    writes.some(isOfOther) ? path : [],
  );
  const sharedFolders = foldersAbove([...ofOthers, ...writtenByOthers]);
  const results = new Set(commands.flatMap((command) => owners.lineageOf(command)));
  const writes = unique([...results].flatMap((result) => history.pathsWrittenBy(result))).flatMap((path) =>
    history
      .sureWritesOf(path)
      .flatMap(({ result, entry }) =>
        results.has(result) && entry.after && !looksLikeLog(entry) ? { path, entry } : [],
      ),
  );
  const spelled = commands
    .flatMap(spelledBy)
    .filter((path) => !looksLikeLog({ path: now.nameOf(path), use: 'made' }));
  return {
    own: new Set(
      [...spelled, ...writes.map(({ path }) => path)].filter(
        (path) => !isShared(path) && !sharedFolders.has(path),
      ),
    ),
    shared: new Set(
      writes.flatMap(({ path, entry }) => (entry.use === 'appended' && isShared(path) ? path : [])),
    ),
  };
}

function obstacleOf(
  gather: Command,
  own: Set<string>,
  staying: string[],
  { matching, now }: Facts,
): string | undefined {
  const settings = matching.settingsOf(gather);
  const outputs = now.spelledOutputsOf(gather, settings);
  const named = now.namedBy(gather, settings).filter(({ name }) => !outputs.includes(now.pathOf(name)));
  return firstOf(named, ({ name, pattern, mention }) => {
    const path = now.pathOf(name);
    const isOwn = own.has(path) || [...foldersAbove([path])].some((folder) => own.has(folder));
    if (isOwn && !pattern && mention !== 'in_opt') {
      return `it names ${name}, which a stopped command was to make. A glob in its place would go on without it`;
    }
    const matches = pattern ? now.glob(pattern).map((each) => now.pathOf(each)) : [path];
    const left = staying.find((file) => matches.some((match) => isWithin(file, match)));
    return (
      left &&
      `it would take in ${now.nameOf(left)}, which a stopped command wrote or was to write, and which is not ours to move. Move it away yourself, and resume`
    );
  });
}

/** A command that stops itself calls these, and they write no result. */
const OF_THE_SCHEDULER = /^(sbatch|squeue|sacct(mgr)?|scontrol|scancel|sinfo|q(sub|stat|del|select))$/;

function warningsOf(staying: string[], results: Result[]): string[] {
  const wasSeen = ({ end }: PastAttempt) =>
    end?.basis?.isObserved ?? end?.basis?.unseen?.every(({ subject = '' }) => OF_THE_SCHEDULER.test(subject));
  return [
    staying.length > 0 &&
      `what stopped commands wrote is still in ${someOf(staying, 3)}, where a gather may have found it`,
    !results.every(({ attempts }) => attempts.every(wasSeen)) &&
      'stopped commands were not observed, or not fully, so a gather may have found files that only their scripts name',
  ].filter((warning) => warning !== false);
}
