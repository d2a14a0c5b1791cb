// Says which results came from an earlier version of a script, wherever results are shown.
import { byId, groupBy } from '../common/collections.js';
import { someOf } from '../common/words.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import type { CommandStatus } from '../record/rules/states.js';
import { clip, updateSuggestion } from './style.js';

const MOST_LINES = 3;

/** As in `2 of 4 ran with an earlier train.py`. Files that the same commands had in an earlier version share a line. */
export function earlierVersionWarnings(snapshot: Snapshot): string[] {
  const alike = groupBy(snapshot.earlierVersions(), ({ ids, among }) => `${[...ids].join()} ${among}`);
  return [...alike.values()].slice(0, MOST_LINES).map((versions) => {
    const { ids, among } = byId(versions, 1);
    const files = someOf(
      versions.map(({ file }) => file),
      3,
    );
    return `${ids.size} of ${among} ran with an earlier ${files}. To run ${ids.size > 1 ? 'those' : 'that'} again: ${updateSuggestion(snapshot.run)}`;
  });
}

export function earlierFilesOf(snapshot: Snapshot, { command }: CommandStatus): string[] {
  return snapshot.earlierVersions().flatMap(({ file, ids }) => (ids.has(command.id) ? file : []));
}

/** Marks a cell of a command's row. */
export function withEarlierFiles(cell: string, snapshot: Snapshot, status: CommandStatus): string {
  const files = earlierFilesOf(snapshot, status);
  return files.length > 0 ? `${cell} (earlier ${clip(someOf(files, 1), 40)})` : cell;
}
