// A command of a late list may read what its producer made without naming it.

import { resolve } from 'node:path';
import { byId, entryOf } from '../../common/collections.js';
import type { CommandDraft, StageDraft } from '../../plan/types.js';
import type { FileEntry, Fingerprint } from '../../record/formats/basis.js';
import type { Compared } from './edits.js';

/** More than this, and the commands simply run again. */
const MOST_SHARED = 20;
const IS_LOG = /\.(log|err)$/;

/**
 * For each such command, the producers' outputs that must be as they were for its result to stand: those that its
 * values name, and those that belong to no command of the list. It has no entry if one of them cannot be compared.
 */
export function unnamedInputs(
  stages: StageDraft[],
  { shape, comparison, texts }: Compared,
): Map<CommandDraft, FileEntry[]> {
  const { history } = comparison;
  const ids = new Map(shape.drafts.map((draft, index) => [draft, index + 1]));
  const recordOf = (draft: CommandDraft) => {
    const former = comparison.formerOf(ids.get(draft) ?? 0);
    return former ? history.recordOf(former) : {};
  };
  const valuePaths = (draft: CommandDraft) => {
    const { cwd = '.' } = comparison.settingsOf(byId(shape.plan.commands, ids.get(draft) ?? 0));
    return Object.values(draft.values ?? {})
      .flat()
      .map((value) => resolve(history.cwd, cwd, value));
  };
  const late = shape.drafts.filter(({ producerLines }) => producerLines);
  const readBy = (draft: CommandDraft) =>
    (recordOf(draft).files ?? []).flatMap(({ path, before }) => (before ? history.whole(path) : []));
  const accountedFor = new Set([
    ...Object.keys(texts).map((name) => history.whole(name)),
    ...late.flatMap(valuePaths),
    ...late.flatMap(readBy),
  ]);

  const known = new Map<CommandDraft, Outputs>();
  const outputsOf = (producer: CommandDraft) =>
    entryOf(known, producer, () => {
      const { files = [], made = [] } = recordOf(producer);
      const all = new Map<string, Fingerprint | undefined>([
        ...made.map((name) => [history.whole(name), undefined] as const),
        ...files.flatMap(({ path, after }) => (after ? [[history.whole(path), after] as const] : [])),
      ]);
      return { all, shared: [...all.keys()].filter((path) => !accountedFor.has(path) && !IS_LOG.test(path)) };
    });

  const inputs = new Map<CommandDraft, FileEntry[]>();
  const visit = (commands: CommandDraft[], producers: CommandDraft[]) => {
    const outputs = producers.map(outputsOf);
    const shared = outputs.flatMap((each) => each.shared);
    const holderOf = (path: string) => outputs.find(({ all }) => all.has(path));
    for (const draft of shared.length > MOST_SHARED ? [] : commands) {
      if (draft.list?.reading) visit(draft.list.reading.commands, [...producers, ...draft.list.producers]);
      if (draft.list || producers.length === 0) continue;
      const paths = [...shared, ...valuePaths(draft).filter(holderOf)];
      const entries = paths.map((path): FileEntry => ({
        path,
        use: 'read',
        before: holderOf(path)?.all.get(path),
      }));
      // A folder has no fingerprint.
      if (entries.every(({ before }) => before)) inputs.set(draft, entries);
    }
  };
  for (const stage of stages) if (stage.hasLists) visit(stage.commands, []);
  return inputs;
}

interface Outputs {
  /** By whole path. */
  all: Map<string, Fingerprint | undefined>;
  shared: string[];
}
