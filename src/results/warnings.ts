// What the user should know about the results that are kept.
import { byId, groupBy, unique } from '../common/collections.js';
import type { Problem } from '../common/errors.js';
import { type Cause, isAboutFile, type Reason } from '../common/reasons.js';
import { shellQuote } from '../common/shell.js';
import { ONE_LINER, REPEAT_ONE_LINER } from '../common/text-file.js';
import { plural, someOf } from '../common/words.js';
import { EarlierValues } from './earlier-values.js';
import type { Facts } from './facts.js';
import { haveUnknownWriter, type Write } from './file-history.js';
import { changedSinceCodeCopy } from './partial-work.js';
import type { Reruns } from './reruns.js';
import { MOST_IN_FOLDER } from './trace.js';
import { softwareLines } from './unseen.js';

const HOW_IT_RAN: Partial<Record<Cause, (subjects: string) => string>> = {
  setting: (settings) => `under another ${settings}`,
  other_files: (variables) => `with another ${variables} in your shell`,
  newer_prerequisite: () => 'before a prerequisite ran again',
  lost_prerequisite: () => 'after a command that is no longer in the run',
};

/** For `resume`, which keeps a success that is out of date. */
export function staleResultWarnings({ findings }: Reruns, { matching }: Facts, infile: string): Problem[] {
  const kept = [...findings].flatMap(([id, found]) => {
    const reason = found.find(({ action }) => action === 'warn');
    return reason ? { line: byId(matching.plan.commands, id).line, ...reason } : [];
  });
  return [...groupBy(kept, (each) => (isAboutFile(each) ? 'input' : each.cause))].map(([cause, alike]) => {
    const subjects = someOf(unique(alike.map(({ subject = '' }) => subject)), 3);
    const how = HOW_IT_RAN[cause]?.(subjects);
    return {
      place: { source: infile, line: byId(alike, 1).line },
      message: how
        ? `${plural(alike.length, 'command')} succeeded ${how}, and will not run again`
        : `${plural(alike.length, 'result')} ${alike.length === 1 ? 'is' : 'are'} out of date because of ${subjects}, and resume reruns no success for that`,
      mend: `To rerun what is out of date: ${infile === ONE_LINER ? REPEAT_ONE_LINER : `slurmrunner update ${shellQuote(infile)}`}`,
    };
  });
}

const NOTICES: Partial<Record<Cause, (subjects: string, results: string) => string>> = {
  unrecorded: (_, results) =>
    `No files were recorded for ${results}, so a change in those is not seen. To record them as they are now, add --accept.`,
  earlier_release: (_, results) =>
    `An earlier release recorded ${results} without their folders and variables, so a change in those is not seen. To record them as they are now, add --accept.`,
  variable: (names, results) =>
    `Your shell now has another ${names}, which went into ${results}. To rerun, use --force. To keep, add --accept.`,
  gone_input: (files) =>
    `These inputs are gone, and the results that were made from them are kept: ${files}. To go without them, use --force. To keep, add --accept.`,
  too_many_files: (folders) =>
    `These stand for more than ${MOST_IN_FOLDER} files, so a change in them is not seen: ${folders}`,
  mixed_files: (globs) =>
    `These match very many files, some of them made by commands, so the loss of one is not seen: ${globs}`,
  possible_input: (files, results) =>
    `These have changed, and may be inputs of ${results}: ${files}. If they are, declare them with #TASK in=. If not, add --accept.`,
  old_output: (files, results) =>
    `These old outputs could not be set aside, and went into ${results}: ${files}. Remove them and use --force, or add --accept.`,
  possible_output: (files, results) =>
    `These may be old outputs from before you accepted their commands, and went into ${results}: ${files}. If they are, remove them and use --force. If not, add --accept.`,
  partial_output: (files, results) =>
    `These were left by attempts that did not finish, and went into ${results}: ${files}. If they may be incomplete, remove them and use --force. If not, add --accept.`,
  lost_append: (files, results) =>
    `These have been deleted since ${results} appended to them: ${files}. To rerun those commands, use --force. To go without, add --accept.`,
  in_use: (files) =>
    `These have changed, and running commands may be writing them: ${files}. Update again when those have ended.`,
  edited_by_hand: (files) =>
    `These outputs were edited by hand, or by a command that does not name them, and are kept: ${files}`,
  deleted_intermediate: (files) =>
    `These are gone, and will be made again when a command needs them: ${files}`,
};

/** For `update`: a line for each thing that it cannot vouch for, or has had to assume. */
export function updateNotices(reruns: Reruns, facts: Facts, infile: string): string[] {
  const { now } = facts;
  const names = (paths: Iterable<string>) =>
    someOf(
      unique(paths).map((path) => now.nameOf(path)),
      3,
    );
  const found = [...reruns.findings].flatMap(([id, findings]) =>
    findings.map((finding) => ({ id, ...finding })),
  );
  const isWorthTelling = ({ cause }: Reason) => cause !== 'deleted_intermediate' || reruns.reasons.size === 0;
  const assumed: [string[], (files: string) => string][] = [
    [
      [...now.onlySampled],
      (files) =>
        `Taken as unchanged, because only the time moved and samples of the content are the same: ${files}`,
    ],
    [
      changedUnderRunningCommands(facts),
      (files) =>
        `Running commands began before a change of ${files}, and are left alone. Update again when they have ended, or stop them now with --force.`,
    ],
    [
      new EarlierValues(facts).guessesAmong(reruns.reasons),
      (files) =>
        `Left in place, because their names hold an earlier value of a variable: ${files}. If that is by chance, remove them.`,
    ],
    [
      newlyPresumedOutputs(facts),
      (files) =>
        `Taken as outputs, because they changed while a command that names them ran: ${files}. If you changed one yourself, rerun that command with --force.`,
    ],
  ];
  return [
    ...assumed.flatMap(([paths, say]) => (paths.length > 0 ? say(names(paths)) : [])),
    ...[...groupBy(found.filter(isWorthTelling), ({ cause }) => cause)].flatMap(([cause, alike]) => {
      const ids = unique(alike.map(({ id }) => id));
      const lines = unique(ids.map((id) => byId(facts.matching.plan.commands, id).line));
      const results = `${plural(ids.length, 'result')} (line ${someOf(lines, 3)})`;
      return NOTICES[cause]?.(names(alike.map(({ subject = '' }) => subject)), results) ?? [];
    }),
    ...softwareLines(reruns, facts, infile),
  ];
}

function changedUnderRunningCommands({ matching, history, now }: Facts): string[] {
  return matching.memory.inPlan.flatMap((result) => {
    const command = result.isRunning && matching.commandOf(result);
    const began = result.attempts.at(-1)?.start.time ?? Infinity;
    const named = command ? now.namedBy(command, matching.settingsOf(command)) : [];
    const inPlace = named
      .flatMap(({ name, pattern }) =>
        [name, ...(pattern ? now.glob(pattern) : [])].map((each) => now.pathOf(each)),
      )
      .filter((path) => !history.isInUse(path) && history.sureWritesOf(path).length === 0)
      .filter((path) => !now.isFolder(path) && now.modifiedAt(path) > began);
    return [...inPlace, ...(command ? changedSinceCodeCopy(result, matching.settingsOf(command), now) : [])];
  });
}

/** Files that changed under an unobserved command, and that may as well have been changed by the user. Each is named only once. */
function newlyPresumedOutputs({ matching, history, now }: Facts): string[] {
  const mayBeTheUsers = (writes: Write[], { entry, result }: Write) =>
    entry.use === 'changed' || (entry.use === 'edited' && entry.declared)
      ? haveUnknownWriter(writes)
      : entry.foundBy &&
        writes.length === 1 &&
        history.filesOf(result).folders?.some(({ path }) => path === entry.foundBy);
  return [...history.writes.keys()].filter((path) => {
    const writes = history.sureWritesOf(path);
    const last = writes.at(-1);
    if (!last?.entry.after || last.isObserved) return false;
    if (!mayBeTheUsers(writes, last) || !matching.commandOf(last.result)) return false;
    const lastTold = now.noteAsTold(path, last.entry.after);
    return lastTold !== last.entry.after && (!lastTold || lastTold !== last.entry.before);
  });
}
