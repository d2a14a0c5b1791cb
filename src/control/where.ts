import { InputError } from '../common/errors.js';
import { countStates } from '../common/events.js';
import { didYouMean } from '../common/nearest.js';
import { someOf } from '../common/words.js';
import type { Values } from '../plan/types.js';
import type { Snapshot } from './observe/snapshot.js';

/** The snapshot with only the commands that have all these values. */
export function where(snapshot: Snapshot, wanted: Values | undefined): Snapshot {
  if (!wanted) return snapshot;
  let { statuses } = snapshot;
  for (const [name, value] of Object.entries(wanted)) {
    const among = statuses;
    statuses = among.filter(({ command }) => command.values?.[name] === value);
    if (statuses.length > 0) continue;
    const known = new Set(among.flatMap(({ command }) => command.values?.[name] ?? []));
    const names = new Set(among.flatMap(({ command }) => Object.keys(command.values ?? {})));
    throw new InputError({
      message: `no command has ${name}=${value}`,
      mend:
        known.size > 0
          ? (didYouMean(value, known) ?? `Its values are ${someOf([...known])}.`)
          : names.size > 0
            ? `The variables are ${someOf([...names])}.`
            : 'This run uses no each.',
    });
  }
  return { ...snapshot, statuses, counts: countStates(statuses) };
}
