// `update --accept`: a result gets the trace that it would have if it had been made from the files as they are now. A
// command that has no success gets an attempt in which nothing ran.
import { hostname } from 'node:os';
import { type CommandFile, declarationsOf, isSpelledOutput } from '../../files/command-files.js';
import type { FilesNow } from '../../files/files-now.js';
import { FileWatch } from '../../files/file-watch.js';
import { variablesNamedBy, variablesReaching } from '../../files/shell-variables.js';
import type { Command } from '../../plan/types.js';
import type { Facts } from '../../results/facts.js';
import { lastSuccessOf, type Result, traceOf } from '../../results/memory.js';
import { FOLDER, haveSameContent, settingDigests, type Trace } from '../../results/trace.js';
import type { Settings } from '../../settings/table.js';

/** `former` has the attempts that did not succeed, if there were any. */
export function takenAsDone(command: Command, former: Result | undefined, { matching }: Facts): Result {
  const [{ id }, time] = [command, Date.now()];
  // An unfinished attempt has not met all its files, so the words of the command count too.
  const basis: Trace = { ...traceOf(former), isObserved: undefined, unseen: [{ cause: 'taken_as_done' }] };
  const attempt = {
    node: hostname(),
    start: { type: 'start', command: id, time, log: `accepted_${id}`, offset: 0 },
    end: {
      type: 'end',
      command: id,
      time,
      outcome: 'succeeded',
      isTakenAsDone: true,
      logDropped: true,
      basis,
    },
  } as const;
  const attempts = [...(former?.attempts ?? []), attempt];
  return { key: matching.keyOf(id), origin: 'plan', state: 'success', attempts, restsOn: () => [] };
}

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
  const isTakenAsDone = lastSuccessOf(result)?.end?.isTakenAsDone;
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
      const after = present?.before ?? present?.after;
      // What differs from the command's own work is the user's, and is never set aside.
      const isUsers = after && !haveSameContent(entry.after, after);
      entries.set(path, { ...entry, after, ...(isUsers && { isByHand: true }) });
    } else if (!present && history.writesOf(path).length > 0) entries.set(path, entry);
    else if (present && entry.isUnnamed) entries.set(path, { ...entry, before: present.before });
  }
  for (const { name, pattern, mention } of isTakenAsDone ? named.filter(isSpelledOutput) : []) {
    const { before, after = before, declared, isErrorOutput } = entries.get(now.pathOf(name)) ?? {};
    if (
      pattern ||
      mention === 'appends' ||
      after === FOLDER ||
      (!after && /\b(rm|mv)\b/.test(command.text))
    ) {
      continue;
    }
    // The file is the user's work, and is never set aside.
    entries.set(now.pathOf(name), {
      path: name,
      use: 'made',
      after,
      isByHand: true,
      declared,
      isErrorOutput,
    });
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
    tools: old.tools,
    isObserved: old.isObserved,
    unseen: old.unseen,
    ignored: old.ignored,
    ...record,
    ...now.observedPartsOf(oldRecord, old),
    software: software?.map((each) => ({ ...each, stamp: now.stampOf(now.pathOf(each.path)) ?? each.stamp })),
    files: [...entries.values()],
    made: isTakenAsDone ? declaredOutputsOf(command, settings, now) : made,
  };
}

function declaredOutputsOf({ options = {} }: Command, settings: Settings, now: FilesNow): string[] {
  const declared = declarationsOf(options, settings, now.cwd);
  const paths = declared.outputs.flatMap(({ final }) => declared.matchesOf(final)).map(({ path }) => path);
  return paths.filter((path) => now.exists(path)).map((path) => now.nameOf(path));
}
