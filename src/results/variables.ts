// A variable of the user's shell makes a result stale only if it now names other files. A new `$TOKEN` reruns nothing.
import { nameAssignedBy } from '../common/assignments.js';
import { tolerantly } from '../common/errors.js';
import type { Reason } from '../common/reasons.js';
import type { FilesNow } from '../files/files-now.js';
import type { Command } from '../plan/types.js';
import type { Settings } from '../settings/table.js';
import { matcherOf } from '../shell/patterns.js';
import { variablesIn } from '../shell/tree.js';
import type { Case } from './facts.js';
import { originalOf } from './memory.js';
import { shortDigest, type Trace } from './trace.js';

export function* changedVariables(subject: Case): Iterable<Reason> {
  const { command, settings, trace, now } = subject;
  if (!trace.variables) return;
  // After a remake, dependants still rest on what the original made of its variables.
  const original = originalOf(subject.result)?.end?.basis?.variables;
  const unset = unsetVariableOf(command, trace, settings, now);
  if (unset) yield { cause: 'unset_variable', subject: unset };
  const differs = ([name, digest]: [string, string]) =>
    !Object.hasOwn(settings.env, name) && shortDigest(now.environment[name] ?? '') !== digest;
  const differing = [trace.variables, original ?? {}]
    .flatMap(Object.entries<string>)
    .filter(differs)
    .map(([name]) => name);
  const cause = differing.length > 0 && !unset && namesOtherFiles(subject) ? 'other_files' : 'variable';
  for (const name of new Set(differing)) yield { cause, subject: name };
}

/** One that the command had, and would now take for empty, as in `rm -rf "$DATA"/tmp`. */
export function unsetVariableOf(
  { text, assignments = [], values = {} }: Command,
  trace: Trace | undefined,
  { env }: Settings,
  { environment }: FilesNow,
): string | undefined {
  return Object.keys(trace?.variables ?? {}).find((name) => {
    // Once the infile has assigned it, the command no longer reads the shell's.
    const own = assignments.findIndex((assignment) => nameAssignedBy(assignment) === name);
    const before = own < 0 ? text : assignments.slice(0, own + 1).join(' ');
    const withoutDefaults = before.replaceAll(new RegExp(String.raw`\$\{${name}:?[-=+?]`, 'g'), '');
    const isSet = Boolean(environment[name]) || Object.hasOwn(env, name) || Object.hasOwn(values, name);
    const wasEmpty = trace?.variables?.[name] === shortDigest('');
    return !isSet && !wasEmpty && variablesIn(withoutDefaults).includes(name);
  });
}

/** Whether the command no longer names a file that it used, or names a prefix of which it used none. */
function namesOtherFiles({ command, settings, trace, record, now }: Case): boolean {
  const named = now.namedBy(command, settings);
  const paths = new Set(named.map(({ name }) => now.pathOf(name)));
  const isNamed = (name: string) =>
    paths.has(now.pathOf(name)) ||
    named.some(({ pattern }) => pattern && tolerantly(() => matcherOf(pattern)(name)));
  const used = [
    ...record.files.flatMap(({ path, foundBy, isUnnamed }) => (isUnnamed ? [] : (foundBy ?? path))),
    ...record.folders.map(({ path }) => path),
  ];
  const isUnusedPrefix = ({ name, isFromShell }: (typeof named)[number]) =>
    isFromShell &&
    now.filesWithPrefix(name).length > 0 &&
    !record.files.some(({ path }) => path.startsWith(name));
  return !used.every(isNamed) || (trace.isObserved === true && named.some(isUnusedPrefix));
}
