// Finds the commands of one jobname that ran with different versions of a file, as when a script is edited while some of
// them are queued. Their results cannot be compared.
import { byId, entryOf, groupBy, unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isDone } from '../../common/events.js';
import { withOptions } from '../../common/values.js';
import { FilesNow } from '../../files/files-now.js';
import { ownFolders } from '../../files/listings.js';
import type { Command } from '../../plan/types.js';
import type { Run } from '../../record/formats/run.js';
import { fileRecordReader } from '../../record/formats/stored-traces.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { countedFiles } from '../../results/facts.js';
import {
  type FileEntry,
  type Fingerprint,
  FOLDER,
  haveSameContent,
  UNREADABLE,
} from '../../results/trace.js';
import type { Settings } from '../../settings/table.js';

export interface EarlierVersion {
  file: string;
  /** The commands that have succeeded with an earlier version, or are running with one. */
  ids: Set<number>;
  /** How many commands of their jobname read the file, or will. */
  among: number;
}

interface FileRead {
  status: CommandStatus;
  /** When the command got its version: at its start, or when its snapshot was taken. */
  time: number;
  /** Missing while the command runs. */
  version?: Fingerprint;
  isCopy?: true;
}

/** What is known of the files of one run. */
interface RunFiles {
  now: FilesNow;
  /** Of its last attempt. */
  usedBy: (status: CommandStatus) => FileEntry[];
  scriptsOf: (command: Command) => string[];
  /** By the run's own commands. */
  written: Set<string>;
}

export function findEarlierVersions(
  run: Run,
  statuses: CommandStatus[],
  settingsOfStage: (stage: number) => Settings,
): EarlierVersion[] {
  const now = new FilesNow(run.manifest.cwd, ownFolders(run.paths.outdir, settingsOfStage(1)));
  const read = fileRecordReader(run.paths);
  const settingsOf = (command: Command) => withOptions(settingsOfStage(command.stage), command);
  const usedBy = ({ attempts, command }: CommandStatus) => {
    const trace = attempts.at(-1)?.end?.basis;
    return trace ? countedFiles(tolerantly(() => read(trace)) ?? {}, settingsOf(command)).files : [];
  };
  const scriptsOf = (command: Command) =>
    now
      .namedBy(command, settingsOf(command))
      .flatMap(({ name, mention }) => (mention === 'reads' ? name : []));
  const begun = statuses.filter(({ attempts }) => attempts.length > 0);
  const files = { now, usedBy, scriptsOf, written: writtenBy(begun, usedBy) };
  const queuedByLine = new Map<number, number>();
  for (const {
    state,
    command: { line, list },
  } of statuses) {
    if (state === 'pending' && !list && begun.length > 0) {
      queuedByLine.set(line, (queuedByLine.get(line) ?? 0) + 1);
    }
  }

  const jobnames = groupBy(begun, ({ command }) => byId(run.plan.stages, command.stage).name);
  return [...jobnames.values()].flatMap((own) => {
    const mixed = [...readsOf(own, files)].flatMap(
      ([file, all]) => compare(file, all, queuedByLine, now) ?? [],
    );
    return [...mixed, ...copiesOfOutputs(own.filter(isDone), files)];
  });
}

/** Without the observer, a file that changed under one command, and that another only read, was edited by the user. */
function writtenBy(statuses: CommandStatus[], usedBy: RunFiles['usedBy']): Set<string> {
  const [written, changed, onlyRead] = [new Set<string>(), new Set<string>(), new Set<string>()];
  for (const status of statuses) {
    const isObserved = status.attempts.at(-1)?.end?.basis?.isObserved;
    for (const { path, use } of usedBy(status)) {
      (use === 'read' ? onlyRead : use === 'changed' && !isObserved ? changed : written).add(path);
    }
  }
  for (const path of changed) if (!onlyRead.has(path)) written.add(path);
  return written;
}

/** By file, for the commands of one jobname that have succeeded or are running. */
function readsOf(
  statuses: CommandStatus[],
  { usedBy, scriptsOf, written }: RunFiles,
): Map<string, FileRead[]> {
  const reads = new Map<string, FileRead[]>();
  const note = (file: string, status: CommandStatus, isCopy?: true, version?: Fingerprint) => {
    const { start } = byId(status.attempts, status.attempts.length);
    const time = (isCopy && start.codeCopy?.time) ?? start.time;
    if (!written.has(file)) entryOf(reads, file, () => []).push({ status, time, version, isCopy });
  };
  for (const status of statuses.filter(isDone)) {
    // Of a file that it read both in the copy and in place, the later entry is the original, which can change.
    const inputs = new Map(usedBy(status).flatMap((entry) => (isInput(entry) ? [[entry.path, entry]] : [])));
    for (const [path, { before, isCopy }] of inputs) note(path, status, isCopy, before);
  }
  const shared = [...reads].filter(([, all]) => all.length > 1);
  for (const status of statuses.filter(({ state }) => state === 'running')) {
    // It has recorded nothing yet, and is taken to read what several other rows of its line have read.
    const isOfRow = (read: FileRead) => read.status.command.line === status.command.line;
    const likely = shared.flatMap(([file, all]) => (all.slice(0, 2).every(isOfRow) ? file : []));
    for (const file of unique([...scriptsOf(status.command), ...likely])) {
      note(file, status, reads.get(file)?.[0]?.isCopy);
    }
  }
  return reads;
}

/** A snapshot is taken before any command runs, so its copy of a file that a command then writes is out of date. */
function copiesOfOutputs(done: CommandStatus[], { usedBy, written, now }: RunFiles): EarlierVersion[] {
  const copying = done.filter(({ attempts }) => attempts.at(-1)?.start.codeCopy);
  const outdated = copying.flatMap((status) =>
    usedBy(status).flatMap(({ path, before, isCopy }) =>
      isCopy && written.has(path) && !now.matches(now.pathOf(path), before)
        ? { path, id: status.command.id }
        : [],
    ),
  );
  return [...groupBy(outdated, ({ path }) => path)].map(([file, all]) => ({
    file,
    ids: new Set(all.map(({ id }) => id)),
    among: copying.length,
  }));
}

function isInput(entry: FileEntry): boolean {
  const { use, before, foundBy } = entry;
  const isFile = before !== undefined && before !== FOLDER && before !== UNREADABLE;
  return (use === 'read' || use === 'changed') && isFile && !foundBy;
}

function compare(
  file: string,
  all: FileRead[],
  queuedByLine: Map<number, number>,
  now: FilesNow,
): EarlierVersion | undefined {
  const first = byId(all, 1);
  if (all.length < 2) return undefined;
  const toCome = queuedByLine.get(first.status.command.line) ?? 0;
  const path = now.pathOf(file);
  const isCurrent = ({ version, time }: FileRead) =>
    version ? now.matches(path, version) : now.modifiedAt(path) <= time;
  // Once no command reads the file as it is now, or will, a later edit mixes nothing.
  const isCurrentInUse =
    (toCome > 0 && !first.isCopy) || all.some((each) => !each.version && isCurrent(each));
  const ended = all.filter(({ version }) => version);
  const latest = ended.reduce((a, b) => (b.time > a.time ? b : a), ended[0] ?? first);
  const earlier = isCurrentInUse
    ? all.filter((each) => !isCurrent(each))
    : ended.filter(({ version }) => !haveSameContent(version, latest.version));
  const ids = new Set(earlier.map(({ status }) => status.command.id));
  return ids.size > 0
    ? { file, ids, among: new Set(all.map(({ status }) => status)).size + toCome }
    : undefined;
}
