// Checks every command of a plan in order, and so finds all that must run.
import { byId } from '../common/collections.js';
import { InputError } from '../common/errors.js';
import { isUnfinished } from '../common/events.js';
import { onlyRemakes, type Reason, type Reasons } from '../common/reasons.js';
import { ANY, stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command } from '../plan/types.js';
import { check, type Finding, type Verdict } from './check.js';
import type { Facts } from './facts.js';
import { FileMakers, type FileOrder } from './file-order.js';
import { type Result, timeOf, traceOf } from './memory.js';
import { withPrerequisites } from './selection.js';
import { addRemakes, handEditInKeptResult } from './remakes.js';
import { type EarlierStops, findStopped, type StoppedCommands } from './stops.js';
import { unsetVariableOf } from './variables.js';

export interface Request {
  /** `grow` has read a late list. It checks only the results that come back, and leaves those of the plan alone. */
  verb: 'update' | 'resume' | 'grow';
  infile: string;
  isForced?: (command: Command) => boolean;
  /** `done` also takes the chosen commands that have no success. */
  accept?: 'successes' | 'done';
  /** The ids of the commands that were asked for, if not all were. */
  chosen?: number[];
  stops?: EarlierStops;
}

/** Everything is by command id. A stopped command has no reason, and no success either. */
export interface Reruns extends StoppedCommands {
  /** Why each command must run, be it left out or not. */
  reasons: Reasons;
  /** Those that must run, and are outside the selection. */
  leftOut: Set<number>;
  /** What was asked for, with all that it needs. Missing if that is everything. */
  selection?: Set<number>;
  /** The result that each command keeps, or gives up. For an accepted edit, that of the command that it replaces. */
  results: (Result | undefined)[];
  /** What was found about the results that are kept, or only made again. */
  findings: Map<number, Finding[]>;
  /** The successes that are taken as they are, and the commands that are taken as done. */
  accepted: Set<number>;
  /** Among the commands that are to run. */
  fileOrder: FileOrder;
}

/** Where a prerequisite runs, the user is told that in place of these. */
const NO_OWN_CHANGE: Reason['cause'][] = [
  'unfinished',
  'under_way',
  'lost_prerequisite',
  'new_prerequisite',
  'newer_prerequisite',
];

export function findReruns(facts: Facts, request: Request): Reruns {
  // A remake that loses a hand edit does not give the file as it was, so it counts as a rerun, and dependants follow.
  const imposed: Reasons = new Map();
  for (;;) {
    const reruns = checkAll(facts, request, imposed);
    const lost = request.verb === 'update' ? lostHandEdits(reruns, facts) : [];
    if (lost.length === 0) return reruns;
    for (const [id, subject] of lost) imposed.set(id, { cause: 'lost_hand_edit', subject });
  }
}

/** The commands in `imposed` run for that reason, whatever their own check says. */
function checkAll(facts: Facts, request: Request, imposed: Reasons): Reruns {
  const { plan } = facts.matching;
  const reruns: Reruns = {
    reasons: new Map(),
    leftOut: new Set(),
    selection: request.chosen && withPrerequisites(plan, [...request.chosen, ...commandsUnderWay(facts)]),
    results: [],
    findings: new Map(),
    accepted: new Set(),
    fileOrder: new Map(),
    ...findStopped(request.stops, facts.matching, request.isForced),
  };
  const { reasons } = reruns;
  const makers = new FileMakers(facts);
  const runsAnew = (id: number) => reasons.has(id) && !onlyRemakes(reasons.get(id));
  const filesWillChange = (command: Command) =>
    request.verb === 'update' &&
    reasons.size > 0 &&
    facts.matching.own(command.id)?.state === 'success' &&
    makers.of(command).some((id) => runsAnew(id) && isSelected(id, reruns));
  walkInOrder(plan, stageOrders(plan), ANY, (command, prerequisiteRuns) => {
    if (reruns.stopped.has(command.id)) {
      reruns.results[command.id - 1] = facts.matching.inPlan(command.id);
      facts.prerequisites.ignore(command.id);
      return prerequisiteRuns;
    }
    const given: Reason | undefined = request.isForced?.(command)
      ? { cause: 'forced' }
      : imposed.get(command.id);
    decide(
      command,
      given ?? (prerequisiteRuns || filesWillChange(command) ? { cause: 'prerequisite' } : undefined),
      reruns,
      facts,
      request,
    );
    // Whether its dependants must run.
    return runsAnew(command.id);
  });

  // A remake may lie outside the selection, and then brings its own prerequisites into it.
  for (let isSettled = request.verb !== 'update'; !isSettled;) {
    const remakes = addRemakes(
      [...reasons.keys()].filter((id) => isSelected(id, reruns)),
      reasons,
      facts,
    );
    for (const id of reruns.stopped) reasons.delete(id);
    isSettled = remakes.every((id) => isSelected(id, reruns));
    if (!isSettled) reruns.selection = withPrerequisites(plan, [...(reruns.selection ?? []), ...remakes]);
  }
  for (const id of reasons.keys()) {
    if (!isSelected(id, reruns)) reruns.leftOut.add(id);
    reruns.accepted.delete(id);
  }
  reruns.fileOrder = makers.orderAmong(
    new Set([...reasons.keys()].filter((id) => !reruns.leftOut.has(id))),
    reruns.stopped,
  );
  if (request.verb !== 'grow') refuseUnsetVariables(reruns, facts, request.infile);
  return reruns;
}

/** Notes in `reruns` whether one command runs, keeps its result, or has that accepted. With `given`, it runs anyway. */
function decide(
  command: Command,
  given: Reason | undefined,
  reruns: Reruns,
  facts: Facts,
  request: Request,
): void {
  const { id } = command;
  const { result, verdict } = bestResultOf(command, facts, request.verb, !given);

  const mayAccept = request.accept !== undefined && !given && isSelected(id, reruns);
  const former = mayAccept ? facts.matching.ownOrReplaced(id) : undefined;
  if (former?.state === 'success' && verdict.findings.some(({ cause }) => cause !== 'deleted_intermediate')) {
    reruns.results[id - 1] = former;
    reruns.accepted.add(id);
    return;
  }

  reruns.results[id - 1] = result;
  const isUndone = verdict.state === 'stale' && verdict.reason?.cause !== 'under_way' && !command.list;
  if (mayAccept && request.accept === 'done' && isUndone) {
    reruns.results[id - 1] = former ?? result;
    reruns.accepted.add(id);
    return;
  }
  const found = reasonToRun(verdict, given);
  // When a variable gets an earlier value back, that tells more than what has become of the earlier result.
  const isOfOutputs = found && found !== given && !onlyRemakes(found) && found.cause !== 'input';
  const edit = isOfOutputs ? facts.matching.reasonOfEdit(id) : undefined;
  const reason = edit?.cause === 'assignment' ? edit : found;
  if (reason) reruns.reasons.set(id, reason);
  if (!given && verdict.reason?.action !== 'run' && verdict.findings.length > 0) {
    reruns.findings.set(id, verdict.findings);
  }
}

/** The one that the user sees. A change of the command's own tells more than "a prerequisite runs". */
function reasonToRun(verdict: Verdict, given?: Reason): Reason | undefined {
  if (!verdict.reason) return given;
  const { action, ...found } = verdict.reason;
  if (!given) return action === 'run' || action === 'remake' ? found : undefined;
  const isOwnChange = action === 'run' && !onlyRemakes(found) && !NO_OWN_CHANGE.includes(found.cause);
  return given.cause === 'prerequisite' && isOwnChange ? found : given;
}

function lostHandEdits({ reasons, findings, leftOut }: Reruns, facts: Facts): [id: number, file: string][] {
  return [...reasons].flatMap(([id, reason]): [number, string][] => {
    if (!onlyRemakes(reason) || leftOut.has(id)) return [];
    const file =
      findings.get(id)?.find(({ cause }) => cause === 'edited_by_hand')?.subject ??
      handEditInKeptResult(byId(facts.matching.plan.commands, id), reasons, facts);
    return file ? [[id, file]] : [];
  });
}

function isSelected(id: number, { selection }: Reruns): boolean {
  return selection?.has(id) ?? true;
}

/** What is queued or running goes on, whatever is asked for now. */
function commandsUnderWay({ matching, isLive }: Facts): number[] {
  return matching.plan.commands.flatMap(({ id }) => {
    const status = matching.inPlan(id)?.status;
    return isLive && status && isUnfinished(status) ? id : [];
  });
}

/** The command's own result, or a later one from another run if only that holds. */
function bestResultOf(
  command: Command,
  facts: Facts,
  verb: Request['verb'],
  mayBorrow: boolean,
): { result?: Result; verdict: Verdict } {
  const { matching, prerequisites } = facts;
  const own = matching.own(command.id);
  const checked = (result?: Result): Verdict => {
    // Any other result is checked by the stricter column `borrow` of the policy.
    const isAtHome = verb === 'update' ? result?.origin !== 'other_infile' : result?.origin === 'plan';
    if (isAtHome && verb === 'grow' && result?.state === 'success') return { state: 'holds', findings: [] };
    return check(command, result, facts, !isAtHome ? 'borrow' : verb === 'update' ? 'update' : 'resume');
  };
  const verdict = checked(own);
  const mayLookFurther = mayBorrow && verdict.state === 'stale' && verdict.reason?.cause !== 'under_way';
  const [latest] = mayLookFurther ? matching.elsewhere(command.id) : [];
  const borrowed = latest && timeOf(latest) > timeOf(own) ? checked(latest) : undefined;
  if (!latest || !borrowed || borrowed.state === 'stale') return { result: own, verdict };
  prerequisites.borrow(command.id, latest);
  return { result: latest, verdict: borrowed };
}

function refuseUnsetVariables(reruns: Reruns, { matching, now }: Facts, infile: string): void {
  const { reasons, findings } = reruns;
  const refused = [...findings].flatMap(([id, found]) =>
    found.some(({ action }) => action === 'refuse') ? id : [],
  );
  for (const id of [...reasons.keys(), ...refused].filter((each) => isSelected(each, reruns))) {
    const command = byId(matching.plan.commands, id);
    const trace = traceOf(matching.ownOrReplaced(command.id));
    const name = trace?.variables && unsetVariableOf(command, trace, matching.settingsOf(command), now);
    if (!name || reasons.get(command.id)?.cause === 'under_way') continue;
    throw new InputError({
      place: { source: infile, line: command.line, text: command.text },
      message: `$${name} was set in your shell when this command last ran, and is not set now`,
      mend: `Export ${name} again, or set it with #HPC env=${name}=VALUE. Nothing has been run.`,
    });
  }
}
