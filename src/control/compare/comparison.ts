// Holds a run's results against an infile and against the files as they are now. This is the only place that says
// whether a result is out of date: `update`, `resume` and `skip_existing` all ask here.
import { byId, entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isDone, isUnfinished } from '../../common/events.js';
import { onlyRemakes, type Reason, type Reasons } from '../../common/reasons.js';
import { withOptions } from '../../common/values.js';
import { ANY, stageOrders, walkInOrder } from '../../plan/prerequisites.js';
import type { Command, Plan } from '../../plan/types.js';
import { Fingerprints } from '../../record/fingerprints.js';
import { type Basis, type FileEntry, settingDigests } from '../../record/formats/basis.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { type Layer, resolveSettings } from '../../settings/layers.js';
import type { Settings } from '../../settings/table.js';
import { Folders } from '../../shell/folders.js';
import { matcherOf } from '../../shell/patterns.js';
import type { Snapshot } from '../observe/snapshot.js';
import { FileHistory } from './file-history.js';
import type { FileUse } from './file-writers.js';
import { matchCommands, type Matching } from './matching.js';
import { builtOnRemoved, gainedPrerequisites } from './prerequisite-changes.js';
import { noteFilesInUse } from './running-commands.js';

/** What the results are held against. */
export interface Target {
  plan: Plan;
  cwd: string;
  settingsOf: (stage: number) => Settings;
}

export function targetOf(plan: Plan, layers: Layer[], cwd: string): Target {
  const settings = layers.map(({ given }) => resolveSettings(given));
  return { plan, cwd, settingsOf: (stage) => byId(settings, stage) };
}

/** Each node has its own. */
const TEMPORARY = /^(\/var)?\/tmp\//;

export class Comparison {
  readonly matching: Matching;
  readonly history: FileHistory;
  /** Inputs that no command made, and that are gone. To run their readers again would only lose the results. */
  readonly goneInputs = new Set<string>();
  /** Inputs that were written after a command that is still running had begun. */
  readonly changedUnderRunning: string[];
  private readonly gained: Map<number, Command>;
  private readonly builtOnRemoved: Set<number>;
  private readonly staying: Set<CommandStatus>;
  private readonly folders = new Folders();
  private readonly known = new Map<number, Reason | null>();

  constructor(
    readonly snapshot: Snapshot,
    readonly target: Target,
    history?: FileHistory,
  ) {
    this.matching = matchCommands(snapshot, target.plan);
    this.history = history ?? new FileHistory(snapshot, target.cwd, new Fingerprints());
    this.gained = gainedPrerequisites(snapshot.run.plan, target.plan, this.matching);
    this.builtOnRemoved = builtOnRemoved(snapshot, this.matching);
    this.staying = new Set(this.matching.same.values());
    this.changedUnderRunning = noteFilesInUse(snapshot, this.history);
  }

  /** The command of the run that this one is, or is an edit of. */
  formerOf(id: number): CommandStatus | undefined {
    return this.matching.same.get(id) ?? this.matching.edited.get(id)?.status;
  }

  settingsOf(command: Command): Settings {
    return withOptions(this.target.settingsOf(command.stage), command);
  }

  /** Why it has no success to keep, whatever the files say. */
  lackOfResult(id: number): Reason | undefined {
    const status = this.matching.same.get(id);
    if (!status) return { cause: this.matching.edited.get(id)?.cause ?? 'new' };
    if (!isDone(status)) {
      const isRemaking = this.snapshot.epochs.isRemake(status.command.id);
      const output = this.history.recordOf(status).files?.find(({ use }) => use !== 'read');
      return isRemaking
        ? { cause: 'needed_output', subject: output?.path ?? 'its output' }
        : { cause: isUnfinished(status) && this.snapshot.automatic ? 'under_way' : 'unfinished' };
    }
    const gained = this.gained.get(id);
    return (
      gained && { cause: 'new_prerequisite', subject: byId(this.snapshot.run.plan.stages, gained.stage).name }
    );
  }

  /** Why its success is out of date, leaving aside that a prerequisite may run. */
  outOfDate(id: number): Reason | undefined {
    const status = this.matching.same.get(id);
    if (!status || !isDone(status)) return undefined;
    return (
      entryOf(this.known, id, () => this.examine(byId(this.target.plan.commands, id), status) ?? null) ??
      undefined
    );
  }

  /** Its basis as it will be carried over an edit, which must not hide that it is out of date. */
  basisToCarry(status: CommandStatus): Basis {
    const { basis = { settings: this.settingsItHad(status), lacksFiles: true } } =
      status.attempts.at(-1)?.end ?? {};
    return this.builtOnRemoved.has(status.command.id) ? { ...basis, lostPrerequisite: true } : basis;
  }

  private examine(command: Command, status: CommandStatus): Reason | undefined {
    const settings = this.settingsOf(command);
    const { settings: had = {}, lostPrerequisite } = this.basisToCarry(status);
    const has = settingDigests(settings) ?? {};
    const setting = Object.keys({ ...had, ...has }).find((key) => had[key] !== has[key]);
    if (setting) return { cause: 'setting', subject: setting };
    if (lostPrerequisite) return { cause: 'lost_prerequisite' };

    const record = this.history.recordOf(status);
    const counts = ({ declared }: { declared?: true }) => declared ?? settings.find_files;
    const [files, globs] = [record.files?.filter(counts) ?? [], record.globs?.filter(counts) ?? []];
    const patterns = globs.map(({ pattern }) => pattern);
    return (
      firstOf(files, (entry) => this.changeOfInput(entry, patterns, status)) ??
      firstOf(patterns, (pattern) => this.newMatch(pattern, record.files ?? [], status)) ??
      firstOf(files, (entry) => this.missingResult(entry, status, settings))
    );
  }

  /** For an attempt that recorded none. */
  private settingsItHad({ command }: CommandStatus): Basis['settings'] {
    return settingDigests(withOptions(this.snapshot.settingsOf(command.stage), command));
  }

  private changeOfInput(entry: FileEntry, patterns: string[], status: CommandStatus): Reason | undefined {
    const { history } = this;
    const path = history.whole(entry.path);
    if ((entry.use !== 'read' && entry.use !== 'edited') || history.isInFlux(path)) return undefined;
    if (history.isThere(path)) {
      return history.hasChangedFor(status, path, entry) ? { cause: 'input', subject: entry.path } : undefined;
    }
    if (history.writesOf(path).length > 0 || history.wasRemoved(path)) return undefined;
    const wasMatched = patterns.some((pattern) => tolerantly(() => matcherOf(pattern)(entry.path)));
    if (!wasMatched) this.goneInputs.add(entry.path);
    return wasMatched ? { cause: 'lost_match', subject: entry.path } : undefined;
  }

  private newMatch(pattern: string, files: FileEntry[], reader: CommandStatus): Reason | undefined {
    const { history } = this;
    const known = new Set(files.map(({ path }) => history.whole(path)));
    const { after: parents } = byId(this.snapshot.run.plan.stages, reader.command.stage);
    // Such as another sample's, which the reader did not wait for.
    const isOfEarlierStep = ({ status: { command }, use, isRemake }: FileUse) =>
      use === 'made' &&
      !isRemake &&
      (parents.includes(command.stage) || history.waitsFor(reader.command, command));
    // As `gzip` does, a command that removed a file may have left one with a longer name.
    const isOfTheRun = (path: string) =>
      history.inUse.has(path) ||
      history.writesOf(path).some((write) => !isOfEarlierStep(write)) ||
      history.writesOf(path.replace(/\.\w+$/, '')).some(({ after }) => !after);
    const subject = tolerantly(() => this.folders.glob(pattern, history.cwd))?.find((name) => {
      const path = history.whole(name);
      return !known.has(path) && !isOfTheRun(path) && history.isFile(path);
    });
    return subject === undefined ? undefined : { cause: 'new_match', subject };
  }

  /** One that another command read is an intermediate, and is made again only when it is needed. */
  private missingResult(entry: FileEntry, status: CommandStatus, { storage }: Settings): Reason | undefined {
    const { history } = this;
    const path = history.whole(entry.path);
    // An attempt may have found its output in place, and left it.
    const isOwn = history.writesOf(path).some((write) => write.status === status && write.after);
    if (!isOwn || history.isThere(path) || history.wasRemoved(path) || history.isInFlux(path)) {
      return undefined;
    }
    const wasRead = history
      .readsOf(path)
      .some((read) => read.status !== status && this.staying.has(read.status));
    const isKeptElsewhere = Object.values(storage).some((each) => path.startsWith(`${each.path}/`));
    const wasOnNode = TEMPORARY.test(entry.path) && !path.startsWith(`${history.cwd}/`);
    return wasRead || isKeptElsewhere || wasOnNode
      ? undefined
      : { cause: 'missing_output', subject: entry.path };
  }
}

function firstOf<T>(items: T[], reasonOf: (item: T) => Reason | undefined): Reason | undefined {
  for (const item of items) {
    const reason = reasonOf(item);
    if (reason) return reason;
  }
  return undefined;
}

/** The commands that have a reason of their own, and all that depend on them. */
export function withDependants(plan: Plan, ownReason: (command: Command) => Reason | undefined): Reasons {
  const reasons: Reasons = new Map();
  walkInOrder(plan, stageOrders(plan), ANY, (command, follows) => {
    if (command.standing === 'withdrawn') return false;
    const own = ownReason(command);
    const isTelling =
      own && !onlyRemakes(own) && !['lost_prerequisite', 'unfinished', 'under_way'].includes(own.cause);
    const reason = follows && !isTelling ? { cause: 'prerequisite' as const } : own;
    if (reason) reasons.set(command.id, reason);
    return reason !== undefined && !onlyRemakes(reason);
  });
  return reasons;
}
