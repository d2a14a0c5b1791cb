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
import type { CutoffPaths, RunPaths } from '../../record/paths.js';
import type { Epochs } from '../../record/rules/epochs.js';
import { type FileEntry, type Fingerprint, FOLDER } from '../../results/trace.js';

interface Case extends Cutoff {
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
  keptAttempt(
    command: Command,
    spec: JobSpec,
    variables: NodeJS.ProcessEnv,
  ): [StartEntry, EndEntry] | undefined {
    const found = this.caseOf(command, spec);
    if (!found) return undefined;
    const { keep, paths } = found;
    const trace = keep?.end.basis;
    const record =
      trace && found.prerequisitesHave('same') && tolerantly(() => fileRecordReader(this.paths)(trace));
    const now = new FilesNow(
      spec.cwd,
      ownFolders(this.paths.outdir, spec.settings),
      undefined,
      undefined,
      variables,
    );
    const filesNow = () =>
      record && now.digestOfSurroundings(record, trace) === keep.surroundings
        ? (record.files ?? []).map((entry) => entryAsItIsNow(entry, now, paths))
        : undefined;
    const files = tolerantly(filesNow);
    const isKept = trace && record && files?.every((entry) => entry !== undefined);
    setMark(paths, command.id, isKept ? 'same' : undefined);
    if (!isKept) return undefined;
    const basis = withFileRecord(
      this.paths,
      { ...trace, outdated: undefined },
      { ...record, files: files },
      command,
    );
    const ofItsJob = { lot: undefined, fromJob: undefined, isFirst: undefined, carriedAt: undefined };
    return [
      { ...keep.start, ...ofItsJob, command: command.id, isKept: true },
      { ...keep.end, command: command.id, basis },
    ];
  }

  /** Tells its dependants' workers what a success has done. It must be called before that is recorded. */
  compare(command: Command, spec: JobSpec, { basis: trace }: EndEntry): void {
    const found = trace?.outputs ? this.caseOf(command, spec) : undefined;
    if (!trace || !found?.before || !found.prerequisitesHave('same', 'changed')) return;
    const { before, paths } = found;
    const isSame = trace.outputs === before.outputs;
    if (isSame) trace.unchangedSince = before.since;
    const files = isSame && before.large.length > 0 ? fileRecordReader(this.paths)(trace).files : undefined;
    for (const [name, earlier] of before.large) {
      const after = files?.find((entry) => entry.path === name && entry.after)?.after;
      if (after) noteSameContent(paths, [name, earlier, after]);
    }
    setMark(paths, command.id, isSame ? 'same' : 'changed');
  }

  private caseOf(command: Command, spec: JobSpec): Case | undefined {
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
  if (entry.use === 'appended' || entry.isErrorOutput) return entry;
  if (!recorded) return now.exists(path) ? undefined : entry;
  if (!now.matches(path, recorded)) return undefined;
  if (recorded === FOLDER || !now.onlySampled.has(path)) return entry;
  const present = now.fingerprintOf(path);
  const isSame = isRead && present && isNotedAsSame(paths, [entry.path, recorded, present]);
  return isSame ? { ...entry, before: present } : undefined;
}
