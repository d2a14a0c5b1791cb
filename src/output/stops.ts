// What is stopped, for the last lines of a run and of every later `update`.
import { byId, groupBy, unique } from '../common/collections.js';
import { shellQuote } from '../common/shell.js';
import { type Condition, meets, shellAssignments, singleValuesOf } from '../common/values.js';
import { plural, someOf } from '../common/words.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import type { Command } from '../plan/types.js';
import type { Run } from '../record/formats/run.js';
import { clip, printable, shortPath, suggestion, updateSuggestion } from './style.js';

const MOST_NAMED = 3;

export function stoppedIds({ statuses }: Snapshot): number[] {
  return statuses.filter(({ state }) => state === 'stopped').map(({ command }) => command.id);
}

/** Empty if there are none. `ids` are in order. */
export function formatStopped(run: Run, ids: number[]): string {
  if (ids.length === 0) return '';
  const stopped = ids.map((id) => byId(run.plan.commands, id));
  const shared = valuesOnlyOf(stopped, run.plan.commands);
  const choice = shared ? `--where ${shellQuote(shared)}` : `--id ${ids.length > 8 ? 'N' : ids.join()}`;
  return `${describeStopped(run, ids)}\nTo run ${ids.length > 1 ? 'them' : 'it'} after all: ${updateSuggestion(run, ` --force ${printable(choice)}`)}`;
}

/** What `cancel` says of the commands that it has just stopped, and of those that had `succeeded` before. */
export function formatStopping(
  { run, statusOf, statuses, automatic }: Snapshot,
  ids: number[],
  succeeded: number,
): string {
  const running = ids.filter((id) => statusOf(id).state === 'running').length;
  const lines = [
    ids.length > 0 ? describeStopped(run, ids) : 'Nothing more was stopped.',
    succeeded > 0 && `${plural(succeeded, 'command')} had succeeded already, and stayed so.`,
    running > 0 && `${running} of them have not ended yet.`,
    !automatic &&
      statuses.some(({ isHeld }) => isHeld) &&
      `To go on without them: ${suggestion('resume', run.paths.dir)}`,
  ];
  return lines.filter(Boolean).join('\n');
}

/** As in `Stopped: 4 of train, 4 of test (lr=1000)`. */
function describeStopped({ plan }: Run, ids: number[]): string {
  const stopped = ids.map((id) => byId(plan.commands, id));
  const byJobname = [...groupBy(stopped, ({ stage }) => byId(plan.stages, stage).name)];
  const counts = byJobname.map(([name, { length }]) => `${plural(length, 'command')} of ${clip(name, 24)}`);
  const rows = unique(
    stopped.map((command) => shellAssignments(singleValuesOf(command)) || `line ${command.line}`),
  );
  const which = valuesOnlyOf(stopped, plan.commands) ?? someOf(rows, MOST_NAMED);
  return `Stopped: ${someOf(counts)} (${clip(which, 200)}).`;
}

/** Conditions for `--where` that choose just these commands, if there are such. */
function valuesOnlyOf(some: Command[], all: Command[]): string | undefined {
  const rows = some.map(singleValuesOf);
  const conditions = Object.keys(rows[0] ?? {}).map((name) => ({
    name,
    keepsEqual: true,
    choices: unique(rows.map((row) => row[name] ?? '')),
  }));
  const present = all.filter(({ standing }) => standing !== 'withdrawn');
  const fits = (tried: Condition[]) =>
    tried.length > 0 &&
    some.every(({ values }) => meets(values, tried)) &&
    present.filter((command) => meets(singleValuesOf(command), tried)).length === some.length;
  const isPlain = ({ choices }: Condition) =>
    choices.length <= 6 && choices.every((each) => /^[\w.+/-]+$/.test(each));
  const plain = conditions.filter(isPlain);
  const fewest = plain.reduce((kept, each) => {
    const without = kept.filter((other) => other !== each);
    return fits(without) ? without : kept;
  }, plain);
  return fits(fewest) ? fewest.map(({ name, choices }) => `${name}=${choices.join()}`).join(' ') : undefined;
}

/** The gathers that cannot go on without the stopped commands. */
export function formatBlockedByStops({ run, statuses, stops }: Snapshot): string {
  const blocked = statuses.filter(
    ({ state, command }) => state === 'blocked' && stops.blocked.has(command.id),
  );
  const lines = blocked.map(
    ({ command, detail = '' }) =>
      `${printable(run.manifest.infile)}:${command.line}: blocked: ${printable(detail)} [command ${command.id}]`,
  );
  return lines.slice(0, MOST_NAMED).join('\n');
}

export function formatSetAside({ run, stops: { setAside } }: Snapshot): string {
  const place = shortPath(run.paths.aside);
  return setAside.length > 0
    ? `Set aside in ${place}, because their commands are stopped: ${clip(someOf(setAside, MOST_NAMED), 200)}`
    : '';
}
