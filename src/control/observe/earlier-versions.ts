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

export function findEarlierVersions(
  run: Run,
  statuses: CommandStatus[],
  settingsOf: (stage: number) => Settings,
): EarlierVersion[] {
  const now = new FilesNow(run.manifest.cwd, ownFolders(run.paths.outdir, settingsOf(1)));
  const read = fileRecordReader(run.paths);
  const filesOf = ({ attempts, command }: CommandStatus) => {
    const record = tolerantly(() => read(attempts.at(-1)?.end?.basis)) ?? {};
    return countedFiles(record, withOptions(settingsOf(command.stage), command)).files;
  };
  const written = new Set<string>();
  for (const status of statuses.filter(({ attempts }) => attempts.length > 0)) {
    const isObserved = status.attempts.at(-1)?.end?.basis?.isObserved;
    // Without the observer, a file that merely changed under a command may have been edited by the user.
    for (const { path, use } of filesOf(status)) {
      if (use !== 'read' && (isObserved ?? use !== 'changed')) written.add(path);
    }
  }

  const jobnames = groupBy(statuses, ({ command }) => byId(run.plan.stages, command.stage).name);
  return [...jobnames.values()].flatMap((own) => {
    const reads = new Map<string, FileRead[]>();
    const note = (
      file: string,
      status: CommandStatus,
      { version, isCopy }: Pick<FileRead, 'version' | 'isCopy'>,
    ) => {
      const { start } = byId(status.attempts, status.attempts.length);
      const time = (isCopy && start.codeCopy?.time) ?? start.time;
      if (!written.has(file)) entryOf(reads, file, () => []).push({ status, time, version, isCopy });
    };
    for (const status of own.length > 1 ? own.filter(isDone) : []) {
      // Of a file that it read both in the copy and in place, the later entry is the original, which can change.
      const inputs = new Map(
        filesOf(status)
          .filter(isInput)
          .map((entry) => [entry.path, entry]),
      );
      for (const [path, { before, isCopy }] of inputs) note(path, status, { version: before, isCopy });
    }
    for (const status of own.length > 1 ? own.filter(({ state }) => state === 'running') : []) {
      const { command } = status;
      const named = now.namedBy(command, withOptions(settingsOf(command.stage), command));
      const scripts = named.flatMap(({ name, mention }) => (mention === 'reads' ? name : []));
      for (const file of unique([...scripts, ...sharedAmong(reads, command)])) {
        note(file, status, { isCopy: reads.get(file)?.[0]?.isCopy });
      }
    }
    const queued = own.filter(({ state, command }) => state === 'pending' && !command.list);
    const mixed = [...reads].flatMap(([file, all]) => compare(file, all, queued, now) ?? []);
    return [...mixed, ...copiesOfOutputs(own.filter(isDone), filesOf, written, now)];
  });
}

/** A snapshot is taken before any command runs, so its copy of a file that a command then writes is out of date. */
function copiesOfOutputs(
  done: CommandStatus[],
  filesOf: (status: CommandStatus) => FileEntry[],
  written: Set<string>,
  now: FilesNow,
): EarlierVersion[] {
  const copying = done.filter(({ attempts }) => attempts.at(-1)?.start.codeCopy);
  const outdated = copying.flatMap((status) =>
    filesOf(status).flatMap(({ path, before, isCopy }) =>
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

/** A running command has recorded nothing yet. It is taken to read what several other rows of its line have read. */
function sharedAmong(reads: Map<string, FileRead[]>, { line }: Command): string[] {
  const isOfRow = ({ status, version }: FileRead) => version !== undefined && status.command.line === line;
  return [...reads].flatMap(([file, all]) => (all.length > 1 && all.slice(0, 2).every(isOfRow) ? file : []));
}

function compare(
  file: string,
  all: FileRead[],
  queued: CommandStatus[],
  now: FilesNow,
): EarlierVersion | undefined {
  const first = byId(all, 1);
  if (all.length < 2) return undefined;
  const toCome = queued.filter(({ command }) => command.line === first.status.command.line);
  const path = now.pathOf(file);
  const isCurrent = ({ version, time }: FileRead) =>
    version ? now.matches(path, version) : now.modifiedAt(path) <= time;
  // Once no command reads the file as it is now, or will, a later edit mixes nothing.
  const isCurrentInUse =
    (toCome.length > 0 && !first.isCopy) || all.some((each) => !each.version && isCurrent(each));
  const ended = all.filter(({ version }) => version);
  const latest = ended.reduce((a, b) => (b.time > a.time ? b : a), ended[0] ?? first);
  const earlier = isCurrentInUse
    ? all.filter((each) => !isCurrent(each))
    : ended.filter(({ version }) => !haveSameContent(version, latest.version));
  const ids = new Set(earlier.map(({ status }) => status.command.id));
  return ids.size > 0
    ? { file, ids, among: new Set(all.map(({ status }) => status)).size + toCome.length }
    : undefined;
}
