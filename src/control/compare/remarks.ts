// What the user should know about the successes that are kept.
import { byId, groupBy, unique } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { isAboutFile, onlyRemakes, type Reasons } from '../../common/reasons.js';
import { shellQuote } from '../../common/shell.js';
import { plural, someOf } from '../../common/words.js';
import type { Changes } from './changes.js';
import type { Comparison } from './comparison.js';
import { type FileUse, haveUnknownWriter, isNewsTo, seemsInput } from './file-writers.js';

/** For `resume`, which keeps a success that is out of date. */
export function keptOutOfDate(comparison: Comparison, { reasons }: Changes, infile: string): Problem[] {
  const kept = comparison.target.plan.commands.flatMap((command) => {
    const reason = reasons.has(command.id) ? undefined : comparison.outOfDate(command.id);
    return reason ? { line: command.line, ...reason } : [];
  });
  return [...groupBy(kept, (each) => (isAboutFile(each) ? 'files' : each.cause))].map(([kind, alike]) => {
    const subjects = someOf(unique(alike.map(({ subject = '' }) => subject)), 3);
    const how =
      kind === 'setting' ? `under another ${subjects}` : 'after a command that is no longer in the run';
    return {
      place: { source: infile, line: byId(alike, 1).line },
      message:
        kind === 'files'
          ? `${plural(alike.length, 'result')} ${alike.length === 1 ? 'is' : 'are'} out of date because of ${subjects}, and resume reruns no success for that`
          : `${plural(alike.length, 'command')} succeeded ${how}, and will not run again`,
      mend: `To rerun what is out of date: slurmrunner update ${shellQuote(infile)}`,
    };
  });
}

/** For `update`: what it could not be sure of. */
export function doubtsOf(comparison: Comparison, { reasons, accepted }: Changes): string[] {
  const { history, matching, goneInputs, target } = comparison;
  const names = (paths: Iterable<string>) =>
    someOf(
      [...paths].map((path) => path.replace(`${target.cwd}/`, '')),
      3,
    );
  const unrecorded = [...matching.same].filter(
    ([id, status]) => !reasons.has(id) && !accepted.has(id) && comparison.basisToCarry(status).lacksFiles,
  );
  const leftovers = leftoversStillMatched(comparison, reasons);
  const deleted = reasons.size > 0 ? [] : deletedIntermediates(comparison);
  const [unordered, presumed] = [readWithoutWaiting(comparison, reasons), presumedOutputs(comparison)];
  return [
    history.onlySampled.size > 0 &&
      `Taken as unchanged, because only the time moved and samples of the content are the same: ${names(history.onlySampled)}`,
    comparison.changedUnderRunning.length > 0 &&
      `Running commands began before a change of ${names(comparison.changedUnderRunning)}, and are left alone. Update again when they have ended, or stop them now with --force.`,
    unordered.length > 0 &&
      `These will be made again, and were read by commands that do not wait for their makers: ${names(unordered)}. Update again when the run has ended, or order those commands with deps and tags.`,
    presumed.length > 0 &&
      `Taken as outputs, because they changed while a command that names them ran: ${names(presumed)}. If you changed one yourself, rerun that command with --force.`,
    goneInputs.size > 0 &&
      `These inputs are gone, and the results that were made from them are kept: ${names(goneInputs)}`,
    deleted.length > 0 &&
      `These are gone, and will be made again when a command needs them: ${names(deleted)}`,
    unrecorded.length > 0 &&
      `No files were recorded for ${plural(unrecorded.length, 'result')}, so a change in those is not seen. To record them as they are now, add --accept.`,
    leftovers.length > 0 &&
      `A glob still matches what was made by commands that have left the infile. Remove these, unless they are wanted: ${names(leftovers)}`,
  ].filter((doubt) => doubt !== false);
}

function deletedIntermediates({ history }: Comparison): string[] {
  return history
    .missingOutputs()
    .filter(
      (path) =>
        path.startsWith(`${history.cwd}/`) && !history.wasRemoved(path) && history.readsOf(path).length > 0,
    );
}

/** Files never order commands, so such a reader can only be found out of date afterwards. */
function readWithoutWaiting(comparison: Comparison, reasons: Reasons): string[] {
  const { history } = comparison;
  const makers = new Set([...reasons].map(([id, reason]) => !onlyRemakes(reason) && comparison.formerOf(id)));
  if (makers.size === 0) return [];
  const kept = new Set(
    [...comparison.matching.same].flatMap(([id, status]) => (reasons.has(id) ? [] : status)),
  );
  return [...history.writes].flatMap(([path, writes]) => {
    const write = writes.findLast(({ status }) => makers.has(status));
    const missesIt = ({ status }: FileUse) =>
      write && kept.has(status) && isNewsTo(status, { ...write, isRemake: undefined }, history.waitsFor);
    return !history.isInFlux(path) && history.unchangedUsesOf(path).some(missesIt) ? path : [];
  });
}

/** Each is told of once, since its fingerprint is then among those that `update` keeps. */
function presumedOutputs(comparison: Comparison): string[] {
  const { history } = comparison;
  const { known } = history.fingerprints;
  const staying = new Set(comparison.matching.same.values());
  return [...history.writes].flatMap(([path, writes]) => {
    const { use, status, before, after } = byId(writes, writes.length);
    // What an edited command made will look older than the run to the command that takes its place.
    const isLeaving = !staying.has(status);
    if (!after || !(isLeaving || (use === 'changed' && haveUnknownWriter(writes)))) return [];
    const wasOurs = known.get(path) === before && !seemsInput(writes, history.unchangedUsesOf(path));
    const isNews = !isLeaving && !wasOurs && known.get(path) !== after;
    known.set(path, after);
    return isNews ? path : [];
  });
}

function leftoversStillMatched(comparison: Comparison, reasons: Reasons): string[] {
  const { history, target } = comparison;
  const staying = new Set(target.plan.commands.map(({ id }) => comparison.formerOf(id)));
  const isLeftover = (path: string) =>
    history.writesOf(path).length > 0 && !history.writesOf(path).some(({ status }) => staying.has(status));
  const matched = [...reasons.keys()].flatMap((id) => {
    const former = comparison.formerOf(id);
    const { globs, files = [] } = former ? history.recordOf(former) : {};
    return globs ? files.map(({ path }) => history.whole(path)) : [];
  });
  return unique(matched).filter((path) => isLeftover(path) && history.isThere(path));
}
