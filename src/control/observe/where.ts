// `--where`, for every verb. It takes what follows `where` in an `each`.
import { groupBy, unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { countStates } from '../../common/events.js';
import { didYouMean } from '../../common/nearest.js';
import { type Condition, itemsOf, meets, valueIn } from '../../common/values.js';
import { someOf } from '../../common/words.js';
import { parseConditions } from '../../infile/sweep/selection.js';
import type { Command, Plan } from '../../plan/types.js';
import type { CommandStatus } from '../../record/rules/states.js';
import type { Snapshot } from './snapshot.js';

/** Conditions such as `type=tumour name!=x,y`. Or for each variable, the value that a command must have, or a choice. */
export type Wanted = string | string[] | Record<string, string | string[]>;

/** The snapshot with only the commands that have what is wanted. */
export function where(snapshot: Snapshot, wanted: Wanted | undefined): Snapshot {
  if (!wanted) return snapshot;
  const conditions = conditionsOf(
    wanted,
    snapshot.statuses.map(({ command }) => command),
  );
  const statuses = snapshot.statuses.filter(({ command }) => meets(command.values, conditions));
  return { ...snapshot, statuses, counts: countStates(statuses) };
}

/** For several runs, of which only some may have the values. A run's variables count for all its commands. */
export function whereInAnyRun(wanted: Wanted | undefined): (snapshot: Snapshot) => CommandStatus[] {
  const conditions = wanted ? conditionsOf(wanted, [], () => true) : [];
  return ({ run, statuses }) => {
    const variables = run.manifest.variables?.values;
    return wanted
      ? statuses.filter(({ command }) => meets({ ...variables, ...command.values }, conditions))
      : statuses;
  };
}

export function requireId(id: number, { commands }: Plan): void {
  if (id <= commands.length) return;
  throw new InputError({
    place: { source: '--id' },
    message: `this run's commands are numbered 1 to ${commands.length}`,
  });
}

/** Throws if none of the commands has a value that is named, unless that `mayComeLate`. */
export function conditionsOf(
  wanted: Wanted,
  all: Command[],
  mayComeLate: (condition: Condition) => boolean = () => false,
): Condition[] {
  const written =
    typeof wanted === 'string' || Array.isArray(wanted)
      ? [wanted].flat().flatMap((text) => readConditions(text, all))
      : Object.entries(wanted).map(([name, choice]) => ({
          name,
          keepsEqual: true,
          choices: [choice].flat(),
        }));
  // `--where a=1 --where a=2` asks for either.
  const alike = groupBy(written, ({ name, keepsEqual }) => `${name} ${String(keepsEqual)}`);
  const conditions = [...alike.values()].map((some) =>
    some.reduce((a, b) => ({ ...a, choices: [...a.choices, ...b.choices] })),
  );
  let commands = all;
  for (const condition of conditions.filter((each) => !mayComeLate(each))) {
    requireKnown(condition, condition.keepsEqual ? commands : all);
    commands = commands.filter(({ values }) => meets(values, [condition]));
  }
  return conditions;
}

/** A value that some command has needs no quotes, whatever it holds. */
function readConditions(text: string, commands: Command[]): Condition[] {
  const [, name = '', value = ''] = /^(\w+)=(.*)$/s.exec(text) ?? [];
  const whole = [{ name, keepsEqual: true, choices: [value] }];
  if (commands.some(({ values }) => meets(values, whole))) return whole;
  const parsed = parseConditions(text) ?? (name ? whole : undefined);
  if (parsed) return parsed;
  throw new InputError({
    place: { source: '--where' },
    message: `bad value "${text}" for where: expected NAME=value`,
    mend: `The form is --where 'A=x,y B!=z'. Put quotes round a value that holds a space, a comma or =.`,
  });
}

function requireKnown({ name, choices }: Condition, commands: Command[]): void {
  const known = new Set(commands.flatMap(({ values }) => itemsOf(valueIn(values, name))));
  const absent = choices.find((value) => !known.has(value));
  if (absent === undefined) return;
  const names = unique(commands.flatMap(({ values = {} }) => Object.keys(values)));
  throw new InputError({
    message: `no command has ${name}=${absent}`,
    mend:
      known.size > 0
        ? (didYouMean(absent, known) ?? `Its values are ${someOf([...known])}.`)
        : names.length > 0
          ? `The variables are ${someOf(names)}.`
          : 'This run uses no each.',
  });
}
