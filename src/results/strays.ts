// The files of commands that have left the plan, and that no rerun will set aside. Two kinds must go before a gather
// finds them: half files, and the outputs of commands that a late list no longer gives. Those of a row that the user
// took out stay.
import { byId, groupBy } from '../common/collections.js';
import { type Values } from '../common/values.js';
import { listsIn, withListsRead } from '../plan/outline.js';
import type { CommandDraft, StageDraft } from '../plan/types.js';
import type { OldFile } from '../record/formats/old-outputs.js';
import { EarlierValues } from './earlier-values.js';
import type { Facts } from './facts.js';
import { Lineages, strangersIn } from './lineage.js';
import type { Result } from './memory.js';
import { OwnFiles } from './own-files.js';
import type { Reruns } from './reruns.js';

export interface Strays {
  files: OldFile[];
  folders: string[];
}

export function findStrays({ reasons }: Pick<Reruns, 'reasons'>, stages: StageDraft[], facts: Facts): Strays {
  const { matching, now } = facts;
  const strangers = strangersIn(matching).filter(
    ({ origin, isRunning }) => origin !== 'earlier_run' && !isRunning,
  );
  if (strangers.length === 0) return { files: [], folders: [] };

  const lineages = new Lineages(matching);
  const inherited = new Set(
    [...reasons].flatMap(([id, reason]) => lineages.of(byId(matching.plan.commands, id), reason)),
  );
  const placeholders = groupBy(placeholdersIn(stages), ({ jobname }) => jobname);
  const listsOf = ({ key }: Result) =>
    (placeholders.get(key.jobname) ?? []).filter((each) => mayHaveGiven(each, key));
  // The commands of a late list are out of the plan until that list has been read.
  const gone = strangers.filter(
    (result) => !inherited.has(result) && listsOf(result).every(({ isRead }) => isRead),
  );
  const droppedByList = new Set(gone.filter((result) => listsOf(result).length > 0));

  const own = new OwnFiles(facts);
  const canDoWithout = (result: Result, use: 'wrote' | 'read') => {
    const other = matching.commandOf(result);
    return other ? use === 'read' && reasons.has(other.id) : result.origin !== 'other_infile';
  };
  const earlierValues = new EarlierValues(facts);
  const files = gone.flatMap((result) =>
    own
      .of({ results: [result], canDoWithout })
      .filter(
        ({ name, leftBy }) =>
          leftBy ?? (droppedByList.has(result) && !earlierValues.pathHoldsOldValue(now.pathOf(name))),
      )
      .map(({ name, state, leftBy }) => ({ name, state, leftBy })),
  );
  const isOfItsValues = (name: string, { key: { values = {} } }: Result) =>
    Object.values(values)
      .flat()
      .some((value) => value && name.includes(value));
  const folders = [...droppedByList].flatMap((result) =>
    own.foldersOf([result]).filter((path) => isOfItsValues(now.nameOf(path), result)),
  );
  return { files, folders };
}

interface Placeholder {
  jobname: string;
  draft: CommandDraft;
  isRead: boolean;
  /** The variables of the commands that its list gives now. */
  variables?: string;
}

function placeholdersIn(stages: StageDraft[]): Placeholder[] {
  return stages.flatMap(({ hasLists, commands, layer }) =>
    (hasLists ? commands : []).flatMap((draft) => {
      if (!draft.list) return [];
      const isRead = listsIn([draft]).every(({ reading }) => reading);
      const variables = isRead ? variablesOf(withListsRead([draft])[0]?.values) : undefined;
      return { jobname: layer.given.jobname ?? 'job', draft, isRead, variables };
    }),
  );
}

function mayHaveGiven(
  { draft, variables, isRead }: Placeholder,
  { text, values = {} }: Result['key'],
): boolean {
  const known = Object.entries(draft.values ?? {});
  const hasItsValues =
    known.length < Object.keys(values).length &&
    known.every(([name, value]) => String(values[name]) === String(value));
  return hasItsValues && (!isRead || text === draft.text || variables === variablesOf(values));
}

function variablesOf(values: Values = {}): string {
  return Object.keys(values).join();
}
