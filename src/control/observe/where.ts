import { InputError } from '../../common/errors.js';
import { countStates } from '../../common/events.js';
import { didYouMean } from '../../common/nearest.js';
import { itemsOf, valueIn } from '../../common/values.js';
import { someOf } from '../../common/words.js';
import type { Command } from '../../plan/types.js';
import type { Snapshot } from './snapshot.js';

/** For each variable, the value that a command must have, or a choice of them. */
export type Wanted = Record<string, string | string[]>;

/** The snapshot with only the commands that have what is wanted. */
export function where(snapshot: Snapshot, wanted: Wanted | undefined): Snapshot {
  if (!wanted) return snapshot;
  const hasValues = valueFilter(
    snapshot.statuses.map(({ command }) => command),
    wanted,
  );
  const statuses = snapshot.statuses.filter(({ command }) => hasValues(command));
  return { ...snapshot, statuses, counts: countStates(statuses) };
}

/** Throws if none of the commands has a value that is wanted. */
export function valueFilter(all: Command[], wanted: Wanted): (command: Command) => boolean {
  let commands = all;
  for (const [name, choice] of Object.entries(wanted)) {
    const values = [choice].flat();
    const itemsIn = (command: Command) => itemsOf(valueIn(command.values, name));
    const known = new Set(commands.flatMap(itemsIn));
    const absent = values.find((value) => !known.has(value));
    if (absent !== undefined) {
      const names = new Set(commands.flatMap((command) => Object.keys(command.values ?? {})));
      throw new InputError({
        message: `no command has ${name}=${absent}`,
        mend:
          known.size > 0
            ? (didYouMean(absent, known) ?? `Its values are ${someOf([...known])}.`)
            : names.size > 0
              ? `The variables are ${someOf([...names])}.`
              : 'This run uses no each.',
      });
    }
    commands = commands.filter((command) => itemsIn(command).some((item) => values.includes(item)));
  }
  const chosen = new Set(commands);
  return (command) => chosen.has(command);
}
