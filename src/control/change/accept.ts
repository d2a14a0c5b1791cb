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
  const { files: recorded = [], made } = history.filesOf(result);
  // The job may have known variables that we do not. Those of the user's shell, we know better.
  const known = (traceOf(result)?.variables ? [] : recorded).flatMap(({ path, foundBy }): CommandFile[] => [
    { name: foundBy ?? path, mention: 'names' },
  ]);
  const watch = new FileWatch(
    [...now.namedBy(command, settings), ...known],
    now.cwd,
    now.fingerprints,
    now.listings,
  );
  await watch.begin();
  const { files = [], ...record } = await watch.end(true);

  const entries = new Map(files.map((entry) => [now.pathOf(entry.path), entry]));
  for (const old of recorded) {
    const path = now.pathOf(old.path);
    const present = entries.get(path);
    if (old.use === 'appended' && !now.exists(path)) entries.delete(path);
    else if (!history.isRead(old)) entries.set(path, { ...old, after: present?.before ?? present?.after });
    else if (!present && history.writesOf(path).length > 0) entries.set(path, old);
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
    ...record,
    files: [...entries.values()],
    made,
  };
}
