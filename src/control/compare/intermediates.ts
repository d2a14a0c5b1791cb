// Files that the run made and that are gone, or have been changed in place, are made again only for a command that must run.
import { resolve } from 'node:path';
import { byId, entryOf, idsOf, unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Reasons } from '../../common/reasons.js';
import { orderingOf } from '../../plan/prerequisites.js';
import type { Command } from '../../plan/types.js';
import { CommandFiles } from '../../record/command-files.js';
import { NameIndex } from '../../shell/name-index.js';
import { literal, matcherOf } from '../../shell/patterns.js';
import type { Comparison } from './comparison.js';
import type { FileUse } from './file-writers.js';

/** Adds to the reasons the commands that must make such files again, and those that they need in turn. */
export function addNeededRemakes(comparison: Comparison, reasons: Reasons): void {
  const { history, target } = comparison;
  const missing = history.missingOutputs();
  if (reasons.size === 0 || missing.length + history.changedInPlace().length === 0) return;
  const { plan } = target;
  const ids = new Map(plan.commands.map(({ id }) => [comparison.formerOf(id), id]));
  const inOrder = plan.order.flatMap((stage) => idsOf(byId(plan.stages, stage).commands));
  const ranks = new Map(inOrder.map((id, rank) => [id, rank]));
  const commandsOf = (uses: FileUse[]) => unique(uses.flatMap(({ status }) => ids.get(status) ?? []));
  const [inputsOf, waitsFor] = [inputFinder(comparison, missing), orderingOf(plan)];
  const makesNothingKnown = ({ status }: FileUse) =>
    history.recordOf(status).files?.every(({ use }) => use === 'read');

  // From the last to the first, so that what a remake needs is found too.
  for (const [rank, id] of [...inOrder.entries()].reverse()) {
    const command = byId(plan.commands, id);
    const isEarlier = (other: number) => (ranks.get(other) ?? 0) < rank;
    for (const path of reasons.has(id) ? inputsOf(command) : []) {
      const writes = history.writesOf(path).filter(({ use, after }) => after ?? use === 'made');
      const writers = commandsOf(writes);
      const isAsItWas =
        history.isThere(path) && writers.every(isEarlier) && writes.every(({ status }) => ids.has(status));
      if (isAsItWas || !writers.some(isEarlier) || history.isInFlux(path)) continue;
      // Such as `samtools index`, whose output has a name that the command does not spell out.
      const helpers = commandsOf(history.readsOf(path).filter(makesNothingKnown)).filter(
        (other) => isEarlier(other) && waitsFor(command, byId(plan.commands, other)),
      );
      for (const other of [...writers, ...helpers]) {
        if (!reasons.has(other)) {
          reasons.set(other, { cause: 'needed_output', subject: byId(writes, 1).path });
        }
      }
    }
  }
}

/** Gives the paths that a command read last time or names now, with the missing files that its globs would match. */
function inputFinder(comparison: Comparison, missing: string[]): (command: Command) => string[] {
  const { history, target } = comparison;
  const [commandFiles, index] = [new CommandFiles(target.cwd), new NameIndex(missing)];
  const environments = new Map<number, NodeJS.ProcessEnv>();
  return (command) => {
    const [settings, former] = [comparison.settingsOf(command), comparison.matching.same.get(command.id)];
    const environment = entryOf(environments, command.stage, () => ({ ...process.env, ...settings.env }));
    const named = commandFiles
      .of(command, settings, environment)
      .filter(({ mention }) => !['out', 'overwrites', 'appends'].includes(mention))
      .flatMap(({ name, pattern }) => {
        const whole = pattern && resolve(literal(target.cwd), pattern);
        const matches = whole ? tolerantly(() => index.candidatesFor(whole).filter(matcherOf(whole))) : [];
        return [history.whole(name), ...(matches ?? [])];
      });
    const read = (former && history.recordOf(former).files?.filter(({ before }) => before)) ?? [];
    const isFetched = (path: string) =>
      Object.values(settings.storage).some((each) => path.startsWith(`${each.path}/`));
    return unique([...named, ...read.map(({ path }) => history.whole(path))]).filter(
      (path) => !isFetched(path),
    );
  };
}
