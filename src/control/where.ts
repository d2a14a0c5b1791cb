import { InputError } from '../common/errors.js';
import { countStates } from '../common/events.js';
import { didYouMean } from '../common/nearest.js';
import { itemsOf, valueIn } from '../common/values.js';
import { someOf } from '../common/words.js';
import type { CommandStatus } from '../record/rules/states.js';
import type { Snapshot } from './observe/snapshot.js';

/** For each variable, the value that a command must have, or a choice of them. */
export type Wanted = Record<string, string | string[]>;

/** The snapshot with only the commands that have what is wanted. */
export function where(snapshot: Snapshot, wanted: Wanted | undefined): Snapshot {
  if (!wanted) return snapshot;
  let { statuses } = snapshot;
  for (const [name, choice] of Object.entries(wanted)) {
    const values = [choice].flat();
    const itemsIn = ({ command }: CommandStatus) => itemsOf(valueIn(command.values, name));
    const known = new Set(statuses.flatMap(itemsIn));
    const absent = values.find((value) => !known.has(value));
    if (absent !== undefined) {
      const names = new Set(statuses.flatMap(({ command }) => Object.keys(command.values ?? {})));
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
    statuses = statuses.filter((status) => itemsIn(status).some((item) => values.includes(item)));
  }
  return { ...snapshot, statuses, counts: countStates(statuses) };
}
