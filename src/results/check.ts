// Whether a result still holds. `update`, `resume`, live edits, late lists and `skip_existing` all ask here, and
// `policy.ts` says what each does about the answer. A check changes nothing, and sees files only through `FilesNow`.
import { firstOf } from '../common/collections.js';
import { isUnfinished } from '../common/events.js';
import type { Reason } from '../common/reasons.js';
import type { Command } from '../plan/types.js';
import { tasksOfJob } from '../settings/ranks.js';
import { type Case, countedFiles, type Facts } from './facts.js';
import { changedInputs } from './inputs.js';
import { hasSuccess, type Result, traceOf } from './memory.js';
import { newInputs } from './new-inputs.js';
import { changedObservedInputs, changedSoftware, unseenFiles } from './observed-inputs.js';
import { changedOutputs, outputsOf } from './outputs.js';
import { type Action, actionFor, type Verb } from './policy.js';
import { settingDigests } from './trace.js';
import { changedVariables } from './variables.js';

/**
 * Each rule yields what it finds in a success, and nothing if all is as it was. Under `update`:
 * - "Stale" runs the command. Its dependants then run too, with the cause `prerequisite`, which `reruns.ts` adds.
 * - "Remake" runs the command alone, unless that loses an edit that the user made by hand (`lost_hand_edit`).
 * - "Unknown" and "kept" run nothing, and the user is told.
 * The user sees the first stale cause, or else the first remake. For a command with no success, see `whyNoResult`.
 */
const RULES: ((subject: Case) => Iterable<Reason>)[] = [
  // Stale, `text`: an edit of the command was undone, after the edited version had run.
  function* undoneEdit({ result, undoneEdits }) {
    if (undoneEdits.editedVersionRanSince(result)) yield { cause: 'text' };
  },

  // Stale, `setting`: `env`, `module`, `container` or the like differs, or the declared files do.
  function* changedSettings({ trace: { settings: had = {}, jobTasks }, settings }) {
    const has = settingDigests(settings) ?? {};
    for (const name in { ...had, ...has }) {
      if (had[name] !== has[name]) yield { cause: 'setting', subject: name };
    }
    if (jobTasks && jobTasks !== tasksOfJob(settings)) yield { cause: 'setting', subject: 'ntasks' };
  },

  // Stale, `lost_prerequisite`: a command that it waited for has left the infile, as a removed row does for a gather.
  // Stale, `new_prerequisite`: it now waits for a command that it did not wait for then.
  // Stale, `newer_prerequisite`: a prerequisite has run again since, such as an ignored failure that has now succeeded.
  function* changedPrerequisites({ command, result, prerequisites }) {
    yield* prerequisites.changesFor(command, result);
    // The same three, as `control/change/remember.ts` has read them from the run's own record.
    if (result.outdated) yield result.outdated;
  },

  // Stale, `other_files`: a variable of the user's shell now makes the command name other files.
  // Unknown, `variable`: such a variable merely differs. An error that stops the update, `unset_variable`: it is gone.
  changedVariables,

  // Stale, `input`: a file that it read has other content now, and no later step of the pipeline explains that.
  // Stale, `lost_match`: a file has left one of its globs or folders.
  // Unknown, `gone_input` and `leftover_input`: a named input is gone, or only a command that has left ever made it.
  // Unknown, `possible_input` and `in_use`: a file has changed, but some command may have written it unseen.
  changedInputs,

  // Stale, `new_match`: there is a new file for one of its globs, folders or prefixes, or for a name that was absent.
  // Unknown, `too_many_files`: a folder is too large to tell.
  newInputs,

  // Stale, `new_match`: a file that it looked for in vain is there now, or a folder that it listed has a new name.
  // Stale, `lost_match`: such a folder has lost a name.
  // Stale, `input`: a link that it resolved leads elsewhere, or one of very many files that it read has changed.
  changedObservedInputs,

  // Stale, `overwritten`: a command that does not follow it, such as another infile's, has since written its output.
  // Stale, `edited_twice`: a failed attempt had already changed an earlier step's file in place.
  // Remake, `missing_output`: an output that no command reads is gone.
  // Unknown, `lost_append`: a file that it added to with `>>` has been deleted.
  // Kept, `edited_by_hand`: the user has changed an output. For its readers that is a changed `input`.
  // Kept, `deleted_intermediate`: the user has deleted an output that another command reads.
  changedOutputs,

  // Remake, `needed_output`: an earlier update asked for its files to be made again, and that has not happened yet.
  function* awaitedRemake(subject) {
    if (subject.result.state !== 'remaking') return;
    yield { cause: 'needed_output', subject: outputsOf(subject)[0]?.entry.path ?? 'its output' };
  },

  // Unknown, `unrecorded` and `earlier_release`: its trace has no files, or fewer than we record today.
  // Unknown, `unobserved`, `unseen_program` and others: the observer was not there, or did not see all that it did.
  function* poorTrace(subject) {
    const { trace, settings } = subject;
    if (trace.lacksFiles) yield { cause: 'unrecorded' };
    else if (!trace.version && settings.find_files) yield { cause: 'earlier_release' };
    else yield* unseenFiles(subject);
  },

  // Unknown, `old_output`, `possible_output` and `partial_output`: its worker saw it go on from an earlier attempt's file.
  function* earlierFile({ trace }) {
    if (trace.doubt) yield trace.doubt;
  },

  // Unknown, `software`: a program or a package that it used is another now.
  changedSoftware,
];

export type Finding = Reason & { action: Action };

export interface Verdict {
  /** `stale`: there is no result, or it is out of date. `unknown`: it may be, and nothing can show that. */
  state: 'holds' | 'stale' | 'unknown';
  /** Why, unless it holds. */
  reason?: Finding;
  /** All that was found before the verdict was certain. */
  findings: Finding[];
}

/** The actions that decide a verdict, the strongest first. */
const DECIDING: Action[] = ['refuse', 'run', 'remake', 'warn', 'unknown'];

export function check(command: Command, result: Result | undefined, facts: Facts, verb: Verb): Verdict {
  return verdictOn(findingsFor(command, result, facts, verb), verb);
}

function verdictOn(reasons: Iterable<Reason>, verb: Verb): Verdict {
  const findings: Finding[] = [];
  for (const reason of reasons) {
    const action = actionFor(verb, reason.cause);
    if (action !== 'ignore') findings.push({ ...reason, action });
    if (action === 'run') break;
  }
  const reason = firstOf(DECIDING, (action) => findings.find((each) => each.action === action));
  return { state: !reason ? 'holds' : reason.action === 'unknown' ? 'unknown' : 'stale', reason, findings };
}

/** For early cutoff: the check of its last success, as if its prerequisites had not run again. */
export function checkButForPrerequisites(
  command: Command,
  result: Result,
  facts: Facts,
): Verdict | undefined {
  const subject = caseOf(command, result, facts, 'update');
  const reasons = subject && RULES.flatMap((rule) => [...rule(subject)]);
  return (
    reasons &&
    verdictOn(
      reasons.filter(({ cause }) => cause !== 'newer_prerequisite'),
      'update',
    )
  );
}

function* findingsFor(
  command: Command,
  result: Result | undefined,
  facts: Facts,
  verb: Verb,
): Iterable<Reason> {
  const subject = result && hasSuccess(result) && caseOf(command, result, facts, verb);
  if (!subject) {
    yield whyNoResult(command, result, facts);
    return;
  }
  // A result is borrowed from another infile only if it made files, since nothing else shows that the work is done.
  if (result.origin === 'other_infile' && outputsOf(subject).length === 0) yield { cause: 'new' };
  for (const rule of RULES) yield* rule(subject);
}

/** Undefined if the result has no trace that can be read. */
function caseOf(command: Command, result: Result, facts: Facts, verb: Verb): Case | undefined {
  const trace = traceOf(result);
  const files = facts.matching.memory.filesOf(trace);
  if (!trace || !files) return undefined;
  const { matching, history, now, prerequisites, undoneEdits, isLive } = facts;
  const settings = matching.settingsOf(command);
  const record = countedFiles(files, settings);
  return {
    matching,
    history,
    now,
    prerequisites,
    undoneEdits,
    isLive,
    command,
    settings,
    result,
    trace,
    record,
    verb,
  };
}

/**
 * An edited command is another command, so it has no result. Its cause is `assignment`, `text` or `values` where it
 * plainly takes the place of an old one, and `new` otherwise. `under_way` is queued or running, and `unfinished` has not succeeded.
 */
function whyNoResult({ id }: Command, result: Result | undefined, { matching, isLive }: Facts): Reason {
  const status = result?.status ?? matching.inPlan(id)?.status;
  if (!status) return matching.reasonOfEdit(id) ?? { cause: result ? 'unfinished' : 'new' };
  return { cause: isLive && isUnfinished(status) ? 'under_way' : 'unfinished' };
}
