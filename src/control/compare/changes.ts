// What `resume --infile` and `update` make of a comparison.
import { byId, sum, unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { isDone } from '../../common/events.js';
import { didYouMean } from '../../common/nearest.js';
import type { Reason, Reasons } from '../../common/reasons.js';
import { someOf } from '../../common/words.js';
import type { Command } from '../../plan/types.js';
import { valueFilter, type Wanted } from '../observe/where.js';
import { type Comparison, withDependants } from './comparison.js';
import { addNeededRemakes } from './intermediates.js';
import { summarize } from './summary.js';

/** What `update` was asked for, beyond bringing the run up to date. */
export interface UpdateOptions {
  /** Jobnames to run again. Empty for all that `where` and `ids` leave. */
  force?: string[];
  where?: Wanted;
  /** As `status` numbers them before the update. */
  ids?: number[];
  accept?: boolean;
}

export interface Changes {
  /** For every command that must run. */
  reasons: Reasons;
  /** Successes that are taken as they are. */
  accepted: Set<number>;
  /** How many successes are given up. */
  redone: number;
  /** What those took, as the time for which a CPU was busy or else the time that passed. */
  workSeconds: number;
  summary: string[];
}

export function findChanges(comparison: Comparison, update?: UpdateOptions): Changes {
  const { plan } = comparison.target;
  const isForced = update?.force ? forcing(comparison, update) : () => false;
  const accepted = new Set<number>();
  const reasons = withDependants(plan, (command): Reason | undefined => {
    const { id } = command;
    const former = comparison.formerOf(id);
    if (isForced(command)) return { cause: 'forced' };
    const reason = comparison.lackOfResult(id) ?? (update && comparison.outOfDate(id));
    if (!update?.accept || !former || !isDone(former)) return reason;
    if (reason ?? comparison.basisToCarry(former).lacksFiles) accepted.add(id);
    return undefined;
  });
  if (update) addNeededRemakes(comparison, reasons);
  for (const id of reasons.keys()) accepted.delete(id);

  const successes = [...reasons.keys()].flatMap((id) => comparison.formerOf(id) ?? []).filter(isDone);
  const times = successes.map(({ attempts }) => {
    const { start, end } = byId(attempts, attempts.length);
    return { cpu: end?.cpuSeconds ?? 0, passed: ((end?.time ?? 0) - start.time) / 1000 };
  });
  return {
    reasons,
    accepted,
    redone: successes.length,
    workSeconds: sum(times, ({ cpu, passed }) => Math.max(cpu, passed)),
    summary: summarize(
      plan,
      reasons,
      sum(times, ({ cpu }) => cpu),
    ),
  };
}

function forcing(comparison: Comparison, { force = [], where = {}, ids = [] }: UpdateOptions) {
  const { stages, commands } = comparison.target.plan;
  const names = unique(stages.map(({ name }) => name));
  const place = { source: '--force' };
  for (const name of force.filter((each) => !names.includes(each))) {
    const mend = didYouMean(name, names) ?? `The jobnames are ${someOf(names)}.`;
    throw new InputError({ place, message: `there is no jobname "${name}"`, mend });
  }
  const total = comparison.snapshot.run.plan.commands.length;
  if (ids.some((id) => id > total)) {
    throw new InputError({
      place: { source: '--id' },
      message: `this run's commands are numbered 1 to ${total}`,
    });
  }
  const hasValues = valueFilter(commands, where);
  const isForced = (command: Command) =>
    (force.length === 0 || force.includes(byId(stages, command.stage).name)) &&
    (ids.length === 0 || ids.includes(comparison.formerOf(command.id)?.command.id ?? 0)) &&
    hasValues(command);
  if (commands.some(isForced)) return isForced;
  throw new InputError({ place, message: 'no command has all of that jobname, --where and --id' });
}
