// The leftovers that `clean` may remove. Users' data is at stake, so whatever is in doubt stays.
import { nameAssignedBy } from '../common/assignments.js';
import { tolerantly } from '../common/errors.js';
import type { OldFile } from '../record/formats/old-outputs.js';
import { matcherOf } from '../shell/patterns.js';
import type { Facts } from './facts.js';
import { type Key, wordsAndValuesOf } from './key.js';
import { resultsWithoutHeir } from './leftovers.js';
import { strangersIn } from './lineage.js';
import { type Result, traceOf } from './memory.js';
import { OwnFiles } from './own-files.js';
import type { Reruns } from './reruns.js';
import type { FileEntry } from './trace.js';

/**
 * The unchanged outputs of the commands that have left this infile. `changedSince` gives the variables that now have
 * other values than when a result was made, and those of them that choose commands, as the name of a sheet does.
 */
export function findUnusedOutputs(
  reruns: Reruns,
  facts: Facts,
  changedSince: (result: Result) => { names: string[]; chooseCommands: boolean },
): OldFile[] {
  const { matching } = facts;
  const workOf = (key: Key) => wordsAndValuesOf({ ...key, directory: '' });
  const present = new Set(matching.plan.commands.map(({ id }) => workOf(matching.keyOf(id))));
  const mayBeOfOtherDataSet = (result: Result) => {
    const { names, chooseCommands } = changedSince(result);
    const namesOne = result.key.assignments?.some((each) => names.includes(nameAssignedBy(each)));
    return chooseCommands || namesOne === true || present.has(workOf(result.key));
  };
  const heirless = reruns.reasons.size > 0 ? [...resultsWithoutHeir(reruns, facts)] : strangersIn(matching);
  // An `each` may read the user's shell, so a command has not left until an update has said so too.
  const departed = heirless.filter(({ origin }) => origin !== 'plan');
  const unused = new Set(
    departed.filter((result) => !traceOf(result)?.isAccepted && !mayBeOfOtherDataSet(result)),
  );
  const canDoWithout = (other: Result, use: 'wrote' | 'read', entry: FileEntry) =>
    unused.has(other) ||
    (use === 'read' && matching.commandOf(other) !== undefined && isGathered(entry, other, facts));
  const own = new OwnFiles(facts);
  return [...unused].flatMap((result) =>
    own
      .of({ results: [result], canDoWithout })
      .filter(({ writes }) =>
        writes.every((write) => unused.has(write.result) && !own.holdsOnlyCopy(write.result)),
      )
      .map(({ name, state }) => ({ name, state })),
  );
}

/** The whole paths that the infile's commands name, or that their results have written or cannot do without. */
export function filesInUse({ results }: Reruns, facts: Facts): string[] {
  const { matching, history, now } = facts;
  return matching.plan.commands.flatMap((command) => {
    const result = results[command.id - 1];
    const named = now.namedBy(command, matching.settingsOf(command)).filter(({ pattern }) => !pattern);
    const { files = [] } = history.filesOf(result);
    const needed = files.filter(
      (entry) => !result || !history.isRead(entry) || !isGathered(entry, result, facts),
    );
    return [...named.map(({ name }) => name), ...needed.map(({ path }) => path)].map((name) =>
      now.pathOf(name),
    );
  });
}

/** Whether the reader only came by the file through a glob or a folder, and the user has not accepted that. */
function isGathered({ path, foundBy, isUnnamed }: FileEntry, reader: Result, { history }: Facts): boolean {
  const { globs = [], sets = [], listings = [] } = history.filesOf(reader);
  const isMatched = [...globs, ...sets].some(({ pattern }) => tolerantly(() => matcherOf(pattern)(path)));
  // A script that lists a folder may still need one of its files by name, but one with a pattern has asked for a glob.
  const isListed = isUnnamed && listings.some(({ only, names }) => only && names?.includes(path));
  return !traceOf(reader)?.isAccepted && (foundBy !== undefined || isMatched || isListed === true);
}
