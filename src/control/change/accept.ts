// `update --accept`: a result gets the trace that it would have if it had been made from the files as they are now.
import type { CommandFile } from '../../files/command-files.js';
import { FileWatch } from '../../files/file-watch.js';
import { variablesNamedBy, variablesReaching } from '../../files/shell-variables.js';
import type { Command } from '../../plan/types.js';
import type { Facts } from '../../results/facts.js';
import { type Result, traceOf } from '../../results/memory.js';
import { settingDigests, type Trace } from '../../results/trace.js';

export async function acceptedTrace(
  command: Command,
  result: Result,
  { matching, history, now }: Facts,
): Promise<Trace> {
  const settings = matching.settingsOf(command);
  const [old, oldRecord] = [traceOf(result) ?? {}, history.filesOf(result)];
  const { files: recorded = [], made, missed = [], software } = oldRecord;
  // The job may have known variables that we do not. Those of the user's shell, we know better.
  const known = [
    ...recorded.flatMap(({ path, foundBy, isUnnamed }) =>
      old.variables && !isUnnamed ? [] : (foundBy ?? path),
    ),
    ...missed.filter((name) => now.exists(now.pathOf(name))),
  ];
  const named = now.namedBy(command, settings);
  const watch = new FileWatch(
    [...named, ...known.map((name): CommandFile => ({ name, mention: 'names' }))],
    now.cwd,
    now.fingerprints,
    now.listings,
  );
  await watch.begin();
  const { files = [], ...record } = await watch.end({ wasSkipped: true, isFullyObserved: old.isObserved });

  const entries = new Map(files.map((entry) => [now.pathOf(entry.path), entry]));
  for (const entry of recorded) {
    const path = now.pathOf(entry.path);
    const present = entries.get(path);
    if (entry.use === 'appended' && !now.exists(path)) entries.delete(path);
    else if (!history.isRead(entry)) {
      entries.set(path, { ...entry, after: present?.before ?? present?.after });
    } else if (!present && history.writesOf(path).length > 0) entries.set(path, entry);
    else if (present && entry.isUnnamed) entries.set(path, { ...entry, before: present.before });
  }
  const shell = Object.fromEntries(
    Object.entries(now.environment).filter(([name]) => !(name in settings.env)),
  );
  const variables = variablesReaching(command, variablesNamedBy([command], shell), shell);
  return {
    version: 2,
    isAccepted: true,
    settings: settingDigests(settings),
    variables,
    isObserved: old.isObserved,
    unseen: old.unseen,
    ignored: old.ignored,
    ...record,
    ...now.observedPartsOf(oldRecord, old),
    software: software?.map((each) => ({ ...each, stamp: now.stampOf(now.pathOf(each.path)) ?? each.stamp })),
    files: [...entries.values()],
    made,
  };
}
