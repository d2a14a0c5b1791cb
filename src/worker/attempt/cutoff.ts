// Early cutoff, in the worker. A command keeps its result if its prerequisites have left their outputs as they were, and
// its own files are as it left them. `results/cutoffs.ts` is the other half.
import { entryOf, IdList, idsOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { FilesNow } from '../../files/files-now.js';
import { ownFolders } from '../../files/listings.js';
import { prerequisitesOf } from '../../plan/prerequisites.js';
import type { Command } from '../../plan/types.js';
import type { EndEntry, StartEntry } from '../../record/formats/batch-journal.js';
import {
  type Cutoff,
  type CutoffFile,
  type CutoffMark,
  haveMarks,
  isNotedAsSame,
  noteSameContent,
  readCutoffs,
  setMark,
} from '../../record/formats/cutoffs.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { PlanReader } from '../../record/formats/plan-files.js';
import { fileRecordReader, withFileRecord } from '../../record/formats/stored-traces.js';
import type { CutoffPaths } from '../../record/folder-paths.js';
import type { RunPaths } from '../../record/paths.js';
import type { Epochs } from '../../record/rules/epochs.js';
import { type FileEntry, type Fingerprint, FOLDER, sizeOf, type Trace } from '../../results/trace.js';
import type { Environment } from '../process/shell.js';

interface OwnCutoff extends Cutoff {
  paths: CutoffPaths;
  /** Whether all its prerequisites that have run have one of these marks. */
  prerequisitesHave: (...marks: CutoffMark[]) => boolean;
}

export class EarlyCutoff {
  private readonly files = new Map<string, CutoffFile | null>();
  /** By stage and marks. All of a stage have passed before anyone asks, so the answer stands. */
  private readonly stagesWithMarks = new Map<string, boolean>();

  constructor(
    private readonly paths: RunPaths,
    private readonly plan: PlanReader,
    private readonly epochs: Epochs,
  ) {}

  /** The entries to record if the command keeps its result. They repeat its last attempt, which then counts again. */
  keptAttempt(command: Command, spec: JobSpec, environment: Environment): [StartEntry, EndEntry] | undefined {
    const found = this.cutoffOf(command, spec);
    if (!found) return undefined;
    const { keep, paths } = found;
    const own = ownFolders(this.paths.outdir, spec.settings);
    const filesNow = () => new FilesNow(spec.cwd, own, { environment: environment.variables });
    const basis =
      keep && found.prerequisitesHave('same')
        ? tolerantly(() => this.traceIfUnchanged(command, keep, paths, filesNow()))
        : undefined;
    setMark(paths, command.id, basis && 'same');
    if (!keep || !basis) return undefined;
    const ofItsJob = { lot: undefined, fromJob: undefined, isFirst: undefined, carriedAt: undefined };
    return [
      { ...keep.start, ...ofItsJob, command: command.id, isKept: true },
      { ...keep.end, command: command.id, basis },
    ];
  }

  /** Notes whether it has left its outputs as they were, in a mark and in its trace. That must not be recorded yet. */
  markSuccess(command: Command, spec: JobSpec, { basis: trace }: EndEntry): void {
    const found = trace?.outputs ? this.cutoffOf(command, spec) : undefined;
    if (!trace || !found?.lastOutputs || !found.prerequisitesHave('same', 'changed')) return;
    const { lastOutputs, paths } = found;
    const isSame = trace.outputs === lastOutputs.digest;
    if (isSame) trace.unchangedSince = lastOutputs.since;
    const files =
      isSame && lastOutputs.large.length > 0 ? fileRecordReader(this.paths)(trace).files : undefined;
    for (const [name, earlier] of lastOutputs.large) {
      const after = files?.find((entry) => entry.path === name && entry.after)?.after;
      if (after) noteSameContent(paths, [name, earlier, after]);
    }
    setMark(paths, command.id, isSame ? 'same' : 'changed');
  }

  /** The kept attempt's trace, with the fingerprints that its files have now. Undefined if anything that it rests on has changed. */
  private traceIfUnchanged(
    command: Command,
    keep: NonNullable<Cutoff['keep']>,
    paths: CutoffPaths,
    now: FilesNow,
  ): Trace | undefined {
    const trace = keep.end.basis ?? {};
    const record = fileRecordReader(this.paths)(trace);
    if (now.digestOfSurroundings(record, trace) !== keep.surroundings) return undefined;
    const files = (record.files ?? []).map((entry) => entryAsItIsNow(entry, now, paths));
    if (!files.every((entry) => entry !== undefined)) return undefined;
    return withFileRecord(this.paths, { ...trace, outdated: undefined }, { ...record, files }, command);
  }

  private cutoffOf(command: Command, spec: JobSpec): OwnCutoff | undefined {
    const name = this.epochs.invalidationOf(command.id)?.cutoff?.name;
    if (!name) return undefined;
    const paths = this.paths.cutoff(name);
    const file = entryOf(
      this.files,
      paths.commands(command.id),
      () => readCutoffs(paths, command.id) ?? null,
    );
    const cutoff = file?.cutoffs[command.id];
    if (!cutoff) return undefined;

    const prerequisitesHave = (...marks: CutoffMark[]) => {
      const settled = new IdList(file.settled);
      const have = (ids: number[]) =>
        tolerantly(() =>
          haveMarks(
            paths,
            ids.filter((id) => !settled.has(id)),
            marks,
          ),
        ) ?? false;
      const stageHas = (id: number) =>
        entryOf(this.stagesWithMarks, `${name} ${id} ${marks.join()}`, () => {
          const span = spec.after.find(({ stage }) => stage === id)?.commands;
          return span !== undefined && have(idsOf(span));
        });
      const { stages, groups, earlier } = prerequisitesOf(command, spec.order);
      return stages.every(stageHas) && groups.every((group) => have(this.plan.group(group))) && have(earlier);
    };
    return { ...cutoff, paths, prerequisitesHave };
  }
}

/** With the fingerprint that its file has now. Undefined unless the whole content is known to be as recorded. */
function entryAsItIsNow(entry: FileEntry, now: FilesNow, paths: CutoffPaths): FileEntry | undefined {
  const [path, isRead] = [now.pathOf(entry.path), entry.use === 'read'];
  const recorded: Fingerprint | undefined = isRead ? entry.before : entry.after;
  if (entry.isErrorOutput) return entry;
  // Others may have added to it since, but nobody may have started it anew.
  if (entry.use === 'appended') return now.sizeOf(path) >= sizeOf(recorded ?? '0') ? entry : undefined;
  if (!recorded) return now.exists(path) ? undefined : entry;
  if (!now.matches(path, recorded)) return undefined;
  if (recorded === FOLDER || !now.onlySampled.has(path)) return entry;
  const present = now.fingerprintOf(path);
  const isSame = isRead && present && isNotedAsSame(paths, [entry.path, recorded, present]);
  return isSame ? { ...entry, before: present } : undefined;
}
