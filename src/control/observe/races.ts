// Once no command is left to run, a result that came of a race stops counting. Like all that follows from the journals,
// `status` works that out by itself. `change/rerun-raced.ts` puts it in the ledger.
import { entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { isDone, isUnfinished } from '../../common/events.js';
import { nameOfRow } from '../../common/values.js';
import type { Command } from '../../plan/types.js';
import type { LedgerEntry } from '../../record/formats/ledger-entries.js';
import type { Ledger } from '../../record/formats/ledger.js';
import type { Run } from '../../record/formats/run.js';
import { fileRecordReader } from '../../record/formats/stored-traces.js';
import { dependantsOf, invalidation, wantAgain } from '../../record/rules/invalidations.js';
import type { CommandStatus, StateInput } from '../../record/rules/states.js';
import { findRaces, type Race } from '../../results/races.js';

export interface RaceVerdict {
  /** What the ledger has yet to be told. */
  entries: LedgerEntry[];
  /** The commands that are to run again, with their dependants, and from which epoch. */
  reruns: number[];
  epoch: number;
  /** The races for which they do. */
  lost: Race[];
  /** The races that no rerun would mend. */
  conflicts: Race[];
}

export function judgeRaces(
  run: Run,
  ledger: Ledger,
  input: StateInput,
  { statuses, epoch }: { statuses: CommandStatus[]; epoch: number },
): RaceVerdict {
  const { epochs } = input;
  const none = { entries: [], reruns: [], epoch, lost: [], conflicts: [] };
  const isObserved = ({ attempts }: CommandStatus) => attempts.at(-1)?.end?.basis?.isObserved;
  const isChecked = run.manifest.isUpdated ?? ledger.isUpdated ?? statuses.some(isObserved);
  if (!isChecked || statuses.some(isUnfinished)) return none;

  const read = fileRecordReader(run.paths);
  const races = findRaces({
    plan: run.plan,
    statuses: statuses.filter(({ command, attempts }) =>
      epochs.counts(command.id, attempts.at(-1)?.epoch ?? 0),
    ),
    cwd: run.manifest.cwd,
    filesOf: (trace) => tolerantly(() => read(trace)),
    ranAlone: (id) => epochs.invalidationOf(id)?.why === 'retry',
  });
  const raced = new Map<number, Race>();
  for (const race of races.filter(isMendedByRerun)) entryOf(raced, race.command.id, () => race);
  const conflicts = races.filter((race) => !isMendedByRerun(race));
  if (raced.size === 0) return { ...none, conflicts };

  const firstTimeLosers = [...raced.keys()].filter((id) => !ledger.raced.has(id));
  const reruns = [...new Set([...firstTimeLosers, ...dependantsOf(firstTimeLosers, epoch, input)])];
  const [done, rerunning] = [
    new Set(statuses.filter(isDone).map(({ command }) => command.id)),
    new Set(reruns),
  ];
  const repeatLosers = [...raced.values()].filter(
    ({ command: { id } }) => done.has(id) && !rerunning.has(id),
  );
  const blocked = dependantsOf(
    repeatLosers.map(({ command }) => command.id),
    epoch,
    input,
  );
  // Of two entries for one command, the later one gives the reason.
  const entries = [
    ...invalidation([...reruns, ...blocked], epoch, 'prerequisite'),
    ...invalidation(firstTimeLosers, epoch, 'race'),
    ...repeatLosers.flatMap((race) =>
      invalidation([race.command.id], epoch, 'raced_again').map((entry) => ({
        ...entry,
        detail: `${describeRace(race)}, and it has run again once already`,
      })),
    ),
    ...wantAgain(reruns, epoch),
  ];
  return { entries, reruns, epoch, lost: firstTimeLosers.flatMap((id) => raced.get(id) ?? []), conflicts };
}

function isMendedByRerun({ kind }: Race): boolean {
  return kind === 'too_early' || kind === 'edited_twice';
}

export function describeRace({ kind, command, other, file }: Race): string {
  const [one, another] = [nameOf(command), nameOf(other)];
  switch (kind) {
    case 'too_early':
      return `${one} read ${file} before ${another} had written it`;
    case 'edited_twice':
      return `${one} changed ${file} in place, after an unfinished attempt of it had`;
    case 'later_writer':
      return `${one} uses ${file}, which ${another} changes, and neither waits for the other. Put them in the order that you mean, with wait or deps`;
    case 'two_writers':
      return `${one} and ${another} both write ${file}, in no fixed order. Give each a file of its own, order them, or add the file to ignore_files`;
  }
}

function nameOf({ line, values = {} }: Command): string {
  const row = nameOfRow(values);
  return `line ${line}${row && ` (${row})`}`;
}
