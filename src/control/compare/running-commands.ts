// A running command has no record of its files yet.

import { tolerantly } from '../../common/errors.js';
import { withOptions } from '../../common/values.js';
import { CommandFiles } from '../../record/command-files.js';
import { Folders } from '../../shell/folders.js';
import type { Snapshot } from '../observe/snapshot.js';
import type { FileHistory } from './file-history.js';
import { wasReadByLike } from './file-writers.js';

/**
 * Tells the history which files they may be writing, so that this does not pass for a change from outside. Gives their
 * inputs that have been written since they began.
 */
export function noteFilesInUse(
  { statuses, lingering, settingsOf }: Snapshot,
  history: FileHistory,
): string[] {
  const [files, folders, changed] = [new CommandFiles(history.cwd), new Folders(), new Set<string>()];
  for (const { command, attempts } of [...statuses, ...lingering].filter(
    ({ state }) => state === 'running',
  )) {
    const settings = withOptions(settingsOf(command.stage), command);
    const began = attempts.at(-1)?.start.time ?? Infinity;
    for (const { name, pattern, mention } of files.of(command, settings, {
      ...process.env,
      ...settings.env,
    })) {
      const matches = (pattern && tolerantly(() => folders.glob(pattern, history.cwd))) || [];
      for (const path of [name, ...matches].map((each) => history.whole(each))) {
        const isUnwritten = history.writesOf(path).length === 0;
        const isInput =
          ['reads', 'in', 'in_opt'].includes(mention) ||
          (isUnwritten && wasReadByLike([command], history.unchangedUsesOf(path)));
        if (!isInput) history.inUse.add(path);
        else if (isUnwritten && history.modifiedAt(path) > began) changed.add(path);
      }
    }
  }
  return [...changed].filter((path) => !history.inUse.has(path));
}
