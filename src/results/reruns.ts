// Checks every command of a plan in order, and so finds all that must run.
import { InputError } from '../common/errors.js';
import { isUnfinished } from '../common/events.js';
import { onlyRemakes, type Reason, type Reasons } from '../common/reasons.js';
import { ANY, stageOrders, walkInOrder } from '../plan/prerequisites.js';
import type { Command } from '../plan/types.js';
import { check, type Finding, type Verdict } from './check.js';
import type { Facts } from './facts.js';
import { type Result, timeOf, traceOf } from './memory.js';
import { withPrerequisites } from './part.js';
import { addRemakes } from './remakes.js';
import { unsetVariableOf } from './variables.js';

export interface Request {
  /** `grow` has read a late list. It checks only the results that come back, and leaves those of the plan alone. */
  verb: 'update' | 'resume' | 'grow';
  infile: string;
  isForced?: (command: Command) => boolean;
  accept?: boolean;
  /** The ids of the commands that were asked for, if not all were. */
  chosen?: number[];
}

/** Everything is by command id. */
export interface Reruns {
  /** Why each command must run, be it left out or not. */
  reasons: Reasons;
  /** Those that must run, and are no part of what was asked for. */
  leftOut: Set<number>;
  /** What was asked for, with all that it needs. Missing if that is everything. */
  part?: Set<number>;
  /** The result that each command keeps, or gives up. For an accepted edit, that of the command that it replaces. */
  results: (Result | undefined)[];
  /** What was found about the results that are kept. */
  findings: Map<number, Finding[]>;
  /** The successes that are taken as they are. */
  accepted: Set<number>;
}

/** These say less than that a prerequisite runs. */
const VAGUE: Reason['cause'][] = [
  'unfinished',
  'under_way',
  'lost_prerequisite',
  'new_prerequisite',
  'newer_prerequisite',
];

export function findReruns(facts: Facts, request: Request): Reruns {
  const { matching } = facts;
  const { plan } = matching;
  const reruns: Reruns = {
    reasons: new Map(),
    leftOut: new Set(),
    results: [],
    findings: new Map(),
    accepted: new Set(),
  };
  const { reasons, results, findings, accepted } = reruns;
  // What is queued or running goes on, whatever is asked for now.
  const underWay = (request.chosen && facts.isLive ? plan.commands : []).flatMap(({ id }) => {
    const status = matching.inPlan(id)?.status;
    return status && isUnfinished(status) ? id : [];
  });
  let part = request.chosen && withPrerequisites(plan, [...request.chosen, ...underWay]);
  const isInPart = (id: number) => part?.has(id) ?? true;

  walkInOrder(plan, stageOrders(plan), ANY, (command, follows) => {
    const { id } = command;
    const isForced = request.isForced?.(command) ?? false;
    const { result, verdict } = bestResultOf(command, facts, request.verb, !follows && !isForced);
    const former = matching.former(id);
    const isAccepted =
      request.accept === true &&
      verdict.findings.some(({ cause }) => cause !== 'deleted_intermediate') &&
      former?.state === 'success' &&
      isInPart(id) &&
      !isForced &&
      !follows;
    const mustRun = !isAccepted && (verdict.reason?.action === 'run' || verdict.reason?.action === 'remake');
    const own: Reason | undefined = isForced ? { cause: 'forced' } : mustRun ? verdict.reason : undefined;
    const isClear = own && !onlyRemakes(own) && !VAGUE.includes(own.cause);
    const reason: Reason | undefined = follows && !isClear ? { cause: 'prerequisite' } : own;

    results[id - 1] = isAccepted ? former : result;
    if (isAccepted) accepted.add(id);
    else if (reason) reasons.set(id, { cause: reason.cause, subject: reason.subject });
    else if (verdict.findings.length > 0) findings.set(id, verdict.findings);
    return reason !== undefined && !onlyRemakes(reason);
  });

  // A remake may lie outside the part, and then brings its own prerequisites into it.
  for (let isSettled = request.verb !== 'update'; !isSettled;) {
    const remakes = addRemakes([...reasons.keys()].filter(isInPart), reasons, facts);
    isSettled = remakes.every(isInPart);
    if (part && !isSettled) part = withPrerequisites(plan, [...part, ...remakes]);
  }
  for (const id of reasons.keys()) {
    if (!isInPart(id)) reruns.leftOut.add(id);
    findings.delete(id);
    accepted.delete(id);
  }
  if (request.verb !== 'grow') refuseUnsetVariables(reruns, facts, request, isInPart);
  return { ...reruns, part };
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
    const isAtHome = verb === 'update' ? result?.origin !== 'other_infile' : result?.origin === 'plan';
    if (isAtHome && verb === 'grow' && result?.state === 'success') return { state: 'holds', findings: [] };
    return check(command, result, facts, !isAtHome ? 'borrow' : verb === 'update' ? 'update' : 'resume');
  };
  const verdict = checked(own);
  const isWanting = mayBorrow && verdict.state === 'stale' && verdict.reason?.cause !== 'under_way';
  const [latest] = isWanting ? matching.elsewhere(command.id) : [];
  const borrowed = latest && timeOf(latest) > timeOf(own) ? checked(latest) : undefined;
  if (!latest || !borrowed || borrowed.state === 'stale') return { result: own, verdict };
  prerequisites.borrow(command.id, latest);
  return { result: latest, verdict: borrowed };
}

function refuseUnsetVariables(
  { reasons, findings, accepted }: Reruns,
  { matching, now }: Facts,
  { infile }: Request,
  isInPart: (id: number) => boolean,
): void {
  const refused = [...findings].flatMap(([id, found]) =>
    found.some(({ action }) => action === 'refuse') ? id : [],
  );
  const ids = new Set([...reasons.keys(), ...refused].filter((id) => isInPart(id) && !accepted.has(id)));
  for (const command of ids.size > 0 ? matching.plan.commands.filter(({ id }) => ids.has(id)) : []) {
    const trace = traceOf(matching.former(command.id));
    const name = trace?.variables && unsetVariableOf(command, trace, matching.settingsOf(command), now);
    if (!name || reasons.get(command.id)?.cause === 'under_way') continue;
    throw new InputError({
      place: { source: infile, line: command.line, text: command.text },
      message: `$${name} was set in your shell when this command last ran, and is not set now`,
      mend: `Export ${name} again, or set it with #HPC env=${name}=VALUE. Nothing has been run.`,
    });
  }
}
