// When a late list is read again, its commands keep their results if their files are the same, although the command
// that made the list has run again. Until then, their results wait among the departed.
import { resolve } from 'node:path';
import { byId, entryOf, groupBy, unique } from '../common/collections.js';
import { idsOfDrafts } from '../plan/outline.js';
import type { CommandDraft, StageDraft } from '../plan/types.js';
import type { Facts } from './facts.js';
import { idOf, type Result, type ResultGroup, type ResultId } from './memory.js';
import { type FileEntry, type Fingerprint, FOLDER } from './trace.js';

/** With more outputs than this that belong to no command of the list, the commands simply run again. */
const MOST_UNCLAIMED = 20;

interface Reading {
  stages: StageDraft[];
  /** By the ids of the plan that was checked. */
  drafts: CommandDraft[];
  /** The files that the lists were read from. */
  listFiles: string[];
}

/**
 * By command id, for the commands of late lists: a result that rests on its producers' outputs and on their
 * prerequisites, in place of the producers themselves. There is none where such an output cannot be compared.
 */
export function resultsWithoutProducers(reading: Reading, facts: Facts): Map<number, Result> {
  const { matching } = facts;
  const linesOf = (id: number) => byId(reading.drafts, id).producerLines ?? [];
  const byLine = groupBy(matching.plan.commands, ({ line }) => line);
  const rewriters = new Map<string, (groups: ResultGroup[]) => ResultGroup[]>();
  const rewriterFor = (lines: number[]) => {
    const producers = lines
      .flatMap((line) => byLine.get(line) ?? [])
      .flatMap(({ id }) => matching.ownOrReplaced(id) ?? []);
    return groupRewriter(new Map(producers.flatMap((each) => (each.outdated ? [] : [[idOf(each), each]]))));
  };
  const results = new Map<number, Result>();
  for (const [id, producerOutputs] of findProducerOutputs(reading, facts)) {
    const result = matching.own(id);
    if (!result || result.producerOutputs) continue;
    const rewrite = entryOf(rewriters, linesOf(id).join(), () => rewriterFor(linesOf(id)));
    results.set(id, { ...result, producerOutputs, restsOn: () => rewrite(result.restsOn()) });
  }
  return results;
}

function groupRewriter(
  producers: Map<ResultId | undefined, Result>,
): (groups: ResultGroup[]) => ResultGroup[] {
  const known = new Map<ResultGroup, ResultGroup[]>();
  const rewriteOne = (group: ResultGroup): ResultGroup[] => {
    const above = group.ids.flatMap((id) => producers.get(id)?.restsOn() ?? []);
    const ids = group.ids.filter((id) => !producers.has(id));
    return ids.length === group.ids.length ? [group] : [{ ...group, ids }, ...rewrite(above)];
  };
  const rewrite = (groups: ResultGroup[]) =>
    unique(unique(groups).flatMap((group) => entryOf(known, group, () => rewriteOne(group))));
  return rewrite;
}

/** A command may read, without naming them, the outputs that its values name and those that belong to no command. */
function findProducerOutputs(
  { stages, drafts, listFiles }: Reading,
  { matching, history, now }: Facts,
): Map<number, FileEntry[]> {
  const idOfDraft = idsOfDrafts(drafts);
  const filesOf = (draft: CommandDraft) => history.filesOf(matching.ownOrReplaced(idOfDraft(draft)));
  const valuePaths = (draft: CommandDraft) => {
    const { cwd = '.' } = matching.settingsOf(byId(matching.plan.commands, idOfDraft(draft)));
    return Object.values(draft.values ?? {})
      .flat()
      .map((value) => resolve(now.cwd, cwd, value));
  };
  const late = drafts.filter(({ producerLines }) => producerLines);
  const usedBy = (draft: CommandDraft) => (filesOf(draft).files ?? []).map(({ path }) => now.pathOf(path));
  const accountedFor = new Set([
    ...listFiles.map((name) => now.pathOf(name)),
    ...late.flatMap(valuePaths),
    ...late.flatMap(usedBy),
  ]);

  const known = new Map<CommandDraft, { all: Map<string, Fingerprint | undefined>; unclaimed: string[] }>();
  const outputsOfProducer = (producer: CommandDraft) =>
    entryOf(known, producer, () => {
      const { files = [], made = [] } = filesOf(producer);
      const all = new Map<string, Fingerprint | undefined>(made.map((name) => [now.pathOf(name), undefined]));
      for (const { path, after, use, isErrorOutput } of files) {
        const isOnlyMadeFolder = after === FOLDER && !all.has(now.pathOf(path));
        if (after && use !== 'appended' && !isErrorOutput && !isOnlyMadeFolder) {
          all.set(now.pathOf(path), after);
        }
      }
      return { all, unclaimed: [...all.keys()].filter((path) => !accountedFor.has(path)) };
    });

  const found = new Map<number, FileEntry[]>();
  const visit = (commands: CommandDraft[], producers: CommandDraft[]) => {
    const outputs = producers.map(outputsOfProducer);
    const unclaimed = outputs.flatMap((each) => each.unclaimed);
    const holderOf = (path: string) => outputs.find(({ all }) => all.has(path));
    for (const draft of unclaimed.length > MOST_UNCLAIMED ? [] : commands) {
      if (draft.list?.reading) visit(draft.list.reading.commands, [...producers, ...draft.list.producers]);
      if (draft.list || producers.length === 0) continue;
      const entries = [...unclaimed, ...valuePaths(draft).filter(holderOf)].map((path): FileEntry => ({
        path: now.nameOf(path),
        use: 'read',
        before: holderOf(path)?.all.get(path),
      }));
      if (entries.every(({ before }) => before && before !== FOLDER)) found.set(idOfDraft(draft), entries);
    }
  };
  for (const stage of stages) if (stage.hasLists) visit(stage.commands, []);
  return found;
}
