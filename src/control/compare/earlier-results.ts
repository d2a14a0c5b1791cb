// When a list is read again, its commands keep their results if their values and files are the same, although the
// command that made the list has run again. Between the two readings, the results wait in the outline.

import { resolve } from 'node:path';
import { CHECKSUM, scrambled } from '../../common/checksums.js';
import { byId, groupBy, unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isDone } from '../../common/events.js';
import { withOptions } from '../../common/values.js';
import type { Planned } from '../../plan/outline.js';
import { type Combination, stageOrders, walkInOrder } from '../../plan/prerequisites.js';
import type { Command, CommandDraft, StageDraft } from '../../plan/types.js';
import { Fingerprints, haveSameContent, stampOf } from '../../record/fingerprints.js';
import {
  type Basis,
  type FileEntry,
  type FileRecord,
  readFileRecord,
  settingDigests,
} from '../../record/formats/basis.js';
import type { BatchEntry } from '../../record/formats/batch-journal.js';
import type { EarlierResult } from '../../record/formats/growth.js';
import type { RunPaths } from '../../record/paths.js';
import { resultOf } from '../../record/rules/growth.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { FileLooks } from '../../record/shared-files.js';
import type { Settings } from '../../settings/table.js';
import { Folders } from '../../shell/folders.js';
import type { Changes } from './changes.js';
import type { Target } from './comparison.js';
import type { Compared } from './edits.js';
import { unnamedInputs } from './unnamed-inputs.js';

/** By the line of a producer, or under 0 for all others: the checksum of their results. */
type Results = Record<number, number>;

const RESULTS: Combination<Results> = {
  none: {},
  both(a, b) {
    const all = { ...a };
    for (const line in b) all[line] = CHECKSUM.both(a[line] ?? 0, b[line] ?? 0);
    return all;
  },
};

/** `visit` gets the checksum of what a command rests on besides its lists, and gives its own result or NaN. */
function walkResults(
  { plan, drafts }: Planned,
  visit: (command: Command, prerequisites: number) => number,
): void {
  const lines = new Set(unique(drafts.map(({ producerLines }) => producerLines)).flat());
  walkInOrder(plan, stageOrders(plan), RESULTS, (command, above) => {
    const own = byId(drafts, command.id).producerLines ?? [];
    const others = Object.entries(above).flatMap(([line, checksum]) =>
      own.includes(Number(line)) ? [] : checksum,
    );
    const result = scrambled(visit(command, others.reduce(CHECKSUM.both, 0)));
    // Only the producer is excused. What it waits for may have made files that nothing names.
    return lines.has(command.line) ? RESULTS.both(above, { [command.line]: result }) : { 0: result };
  });
}

function keyOf({ text, values }: Command, { cwd }: Settings): string {
  return JSON.stringify([text, values, cwd]);
}

/** Of the commands from late lists that are to run again. */
export function resultsToSetAside(
  stages: StageDraft[],
  compared: Compared,
  { reasons }: Changes,
): Map<CommandDraft, EarlierResult> {
  const { shape, comparison } = compared;
  const [results, unnamedOf] = [new Map<CommandDraft, EarlierResult>(), unnamedInputs(stages, compared)];
  walkResults(shape, (command, prerequisites) => {
    const { id } = command;
    const [draft, status] = [byId(shape.drafts, id), comparison.matching.same.get(id)];
    const unnamed = unnamedOf.get(draft);
    if (!status || !unnamed || comparison.lackOfResult(id)) return resultOf(status);
    const basis = comparison.basisToCarry(status);
    if (reasons.get(id)?.cause !== 'forced' && !basis.lostPrerequisite && !Number.isNaN(prerequisites)) {
      const key = keyOf(command, comparison.settingsOf(command));
      results.set(draft, { key, prerequisites, unnamed, entries: entriesOf(status, basis) });
    }
    return resultOf(status);
  });
  return results;
}

/** Its attempts as a journal has them, with the basis that its result is to have. */
export function entriesOf(status: CommandStatus, basis: Basis): BatchEntry[] {
  return status.attempts.flatMap((attempt): BatchEntry[] => {
    const { start, end, id, node } = attempt;
    const isResult = isDone(status) && attempt === status.attempts.at(-1);
    return [
      { ...start, origin: { id, node }, lot: undefined, fromJob: undefined },
      ...(end ? [{ ...end, basis: isResult ? basis : end.basis }] : []),
    ];
  });
}

interface Restoring {
  target: Target;
  paths: RunPaths;
  /** Whether it is now getting its place in the plan. */
  isNew: (id: number) => boolean;
  /** Of the other commands. */
  resultOf: (id: number) => number;
}

/** Gives the entries of those that hold, by command. Takes from `earlier` every result whose command has come back. */
export function restoreResults(
  shape: Planned,
  earlier: EarlierResult[],
  restoring: Restoring,
): Map<number, BatchEntry[]> {
  const restored = new Map<number, BatchEntry[]>();
  if (earlier.length === 0) return restored;
  const { target, paths, isNew } = restoring;
  const [byKey, isAsItLeft] = [groupBy(earlier, ({ key }) => key), fileChecker(target.cwd)];
  walkResults(shape, (command, prerequisites) => {
    const settings = withOptions(target.settingsOf(command.stage), command);
    const result = isNew(command.id) ? byKey.get(keyOf(command, settings))?.shift() : undefined;
    const [start, end] = result?.entries.slice(-2) ?? [];
    if (!result || start?.type !== 'start' || end?.type !== 'end') return restoring.resultOf(command.id);
    const holds =
      result.prerequisites === prerequisites &&
      !end.basis?.lacksFiles &&
      JSON.stringify(end.basis?.settings) === JSON.stringify(settingDigests(settings)) &&
      isAsItLeft(readFileRecord(paths, end.basis)) &&
      isAsItLeft({ files: result.unnamed });
    if (holds) restored.set(command.id, result.entries);
    return holds ? start.time : NaN;
  });
  earlier.length = 0;
  for (const result of [...byKey.values()].flat()) earlier.push(result);
  return restored;
}

function fileChecker(cwd: string): (record: FileRecord) => boolean {
  const [looks, fingerprints, folders] = [new FileLooks(), new Fingerprints(), new Folders()];
  const isSame = ({ path: name, use, before, after }: FileEntry) => {
    const [path, recorded] = [resolve(cwd, name), use === 'read' ? before : after];
    const stats = looks.stat(path);
    if (use === 'appended' || !stats || !recorded) return use === 'appended' || (!stats && !recorded);
    return recorded.startsWith(stampOf(stats)) || haveSameContent(recorded, fingerprints.of(path, stats));
  };
  return ({ files = [], globs = [] }) => {
    const known = new Set(files.map(({ path }) => path));
    const hasNoNewMatch = ({ pattern }: { pattern: string }) =>
      folders.glob(pattern, cwd).every((name) => known.has(name));
    return tolerantly(() => files.every(isSame) && globs.every(hasNoNewMatch)) ?? false;
  };
}
