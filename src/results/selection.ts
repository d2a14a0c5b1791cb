// `update --where`, `--until`, `--id` and `--force`: which commands of a plan were asked for.
import { byId, unique } from '../common/collections.js';
import { InputError } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import { type Condition, meets } from '../common/values.js';
import { someOf } from '../common/words.js';
import { prerequisiteLists } from '../plan/prerequisites.js';
import type { Command, CommandDraft, Plan } from '../plan/types.js';

export interface Choice {
  /** Jobnames to run again. Empty for all that `conditions` and `hasId` leave. */
  force?: string[];
  until?: string[];
  conditions: Condition[];
  hasId?: (command: Command) => boolean;
}

interface Chosen {
  isForced?: (command: Command) => boolean;
  /** Undefined if the whole infile is asked for. */
  chosen?: number[];
}

/** Beside `--force`, `--where` and `--id` choose what is forced, and what `wasLeftOut` stays so unless they choose it. */
export function choose(
  plan: Plan,
  drafts: CommandDraft[],
  choice: Choice,
  wasLeftOut: (id: number) => boolean,
): Chosen {
  const { force, until, conditions, hasId } = choice;
  const isNarrowed = conditions.length > 0 || hasId !== undefined;
  const isPicked = (command: Command) =>
    meets(command.values, conditionsKnownOf(byId(drafts, command.id), conditions)) &&
    (hasId?.(command) ?? true);
  const isOfForcedJob = force && ofJobnames(plan, force, '--force');
  const isForced = isOfForcedJob && ((command: Command) => isOfForcedJob(command) && isPicked(command));
  if (isForced && !plan.commands.some(isForced)) {
    throw new InputError({
      place: { source: '--force' },
      message: 'no command has all of that jobname, --where and --id',
    });
  }
  if (!until && !isNarrowed) return { isForced };

  const idsOf = (test: (command: Command) => boolean) => plan.commands.filter(test).map(({ id }) => id);
  const reach = until && withPrerequisites(plan, idsOf(ofJobnames(plan, until, '--until')));
  const isAskedFor =
    isForced && isNarrowed ? (command: Command) => isForced(command) || !wasLeftOut(command.id) : isPicked;
  const chosen = idsOf((command) => (reach?.has(command.id) ?? true) && isAskedFor(command));
  if (chosen.length === 0) {
    throw new InputError({ message: 'no command meets all that --until, --where and --id ask for' });
  }
  return {
    isForced: isForced && ((command) => isForced(command) && (reach?.has(command.id) ?? true)),
    chosen,
  };
}

/** Without those about a variable that the draft's late list may yet give. */
export function conditionsKnownOf({ list, values = {} }: CommandDraft, conditions: Condition[]): Condition[] {
  const mayGive = (name: string) =>
    list?.lines.some(({ text }) => (/^\s*(\w+)\s+(in|from)\s/.exec(text)?.[1] ?? name) === name);
  return list ? conditions.filter(({ name }) => Object.hasOwn(values, name) || !mayGive(name)) : conditions;
}

export function withPrerequisites(plan: Plan, ids: number[]): Set<number> {
  const [reached, seen, listsOf] = [new Set(ids), new Set<number[]>(), prerequisiteLists(plan)];
  for (const id of reached) {
    const { lists, previous } = listsOf(byId(plan.commands, id));
    for (const list of [...lists.filter((each) => !seen.has(each)), previous]) {
      seen.add(list);
      for (const other of list) reached.add(other);
    }
  }
  return reached;
}

function ofJobnames({ stages }: Plan, wanted: string[], flag: string): (command: Command) => boolean {
  const names = unique(stages.map(({ name }) => name));
  for (const name of wanted.filter((each) => !names.includes(each))) {
    const mend = didYouMean(name, names) ?? `The jobnames are ${someOf(names)}.`;
    throw new InputError({ place: { source: flag }, message: `there is no jobname "${name}"`, mend });
  }
  return ({ stage }) => wanted.length === 0 || wanted.includes(byId(stages, stage).name);
}
