// Whether a result still holds. This is the only place that judges: `update`, `resume`, live edits, late lists and
// `skip_existing` all ask here, and look up in `policy.ts` what to do about the answer. It changes nothing, and it
// sees files only through `FilesNow`.
import { isUnfinished } from '../common/events.js';
import type { Reason } from '../common/reasons.js';
import type { Command } from '../plan/types.js';
import { type Case, countedFiles, type Facts } from './facts.js';
import { changedInputs, newInputs } from './inputs.js';
import { hasSuccess, type Result, traceOf } from './memory.js';
import { changedOutputs, outputsOf } from './outputs.js';
import { type Action, actionFor, type Verb } from './policy.js';
import { settingDigests } from './trace.js';
import { changedVariables } from './variables.js';

/** Each gives what it finds, and nothing if all is as it was. The first stale finding is the reason that users see. */
const RULES: ((known: Case) => Iterable<Reason>)[] = [
  function* wasReplaced({ result, replacements }) {
    if (replacements.haveRunSince(result)) yield { cause: 'text' };
  },
  function* changedSettings({ trace: { settings: had = {} }, settings }) {
    const has = settingDigests(settings) ?? {};
    for (const name in { ...had, ...has }) {
      if (had[name] !== has[name]) yield { cause: 'setting', subject: name };
    }
  },
  function* changedPrerequisites({ command, result, prerequisites }) {
    yield* prerequisites.changesFor(command, result);
    if (result.outdated) yield result.outdated;
  },
  changedVariables,
  changedInputs,
  newInputs,
  changedOutputs,
  function* awaitsRemake(known) {
    if (known.result.state !== 'remaking') return;
    yield { cause: 'needed_output', subject: outputsOf(known)[0]?.entry.path ?? 'its output' };
  },
  function* lacksRecord({ trace, settings }) {
    if (trace.lacksFiles) yield { cause: 'unrecorded' };
    else if (!trace.version && settings.find_files) yield { cause: 'earlier_release' };
  },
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

const HOLDS: Verdict = { state: 'holds', findings: [] };
/** The strongest first. */
const DECIDING: Action[] = ['refuse', 'run', 'remake', 'warn', 'doubt'];

export function check(command: Command, result: Result | undefined, facts: Facts, verb: Verb): Verdict {
  const findings: Finding[] = [];
  for (const reason of findingsFor(command, result, facts, verb)) {
    const action = actionFor(verb, reason.cause);
    if (action !== 'ignore') findings.push({ ...reason, action });
    if (action === 'run') break;
  }
  if (findings.length === 0) return HOLDS;
  const [reason] = DECIDING.flatMap((action) => findings.find((each) => each.action === action) ?? []);
  return { state: !reason ? 'holds' : reason.action === 'doubt' ? 'unknown' : 'stale', reason, findings };
}

function* findingsFor(
  command: Command,
  result: Result | undefined,
  facts: Facts,
  verb: Verb,
): Iterable<Reason> {
  const trace = traceOf(result);
  const files = facts.matching.memory.filesOf(trace);
  if (!result || !trace || !files || !hasSuccess(result)) {
    yield whyNoResult(command, result, facts);
    return;
  }
  const settings = facts.matching.settingsOf(command);
  const known = { ...facts, command, settings, result, trace, record: countedFiles(files, settings), verb };
  // Only its files show that another infile's command did the work that this one is for.
  if (result.origin === 'other_infile' && outputsOf(known).length === 0) yield { cause: 'new' };
  for (const rule of RULES) yield* rule(known);
}

function whyNoResult({ id }: Command, result: Result | undefined, { matching, isLive }: Facts): Reason {
  const status = result?.status ?? matching.inPlan(id)?.status;
  if (!status) return { cause: matching.editOf(id)?.cause ?? (result ? 'unfinished' : 'new') };
  return { cause: isLive && isUnfinished(status) ? 'under_way' : 'unfinished' };
}
