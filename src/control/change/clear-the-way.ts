// The part of a change that concerns the user's files: workers are told of old outputs, and strays are set aside.
import { describeFileError, InputError } from '../../common/errors.js';
import { someOf } from '../../common/words.js';
import { Aside, removeEmptyFolders } from '../../files/aside.js';
import { type OldOutputs, writeOldOutputs } from '../../record/formats/old-outputs.js';
import { asideIn } from '../../record/outdir-paths.js';
import type { RunPaths } from '../../record/paths.js';
import type { Facts } from '../../results/facts.js';
import type { Strays } from '../../results/strays.js';
import { nameOfWork } from '../../results/trace.js';
import type { Session } from '../session.js';
import type { Change } from './plan-change.js';

/** For `update`. It comes before the entries that make the commands run. */
export function clearTheWay(paths: RunPaths, change: Change, session: Session): void {
  tellOfOldOutputs(paths, change, true);
  setAsideStrays(change.strays, paths.outdir, change.facts, session);
}

/** With `isWhole`, what workers were told before no longer holds. */
export function tellOfOldOutputs(
  paths: RunPaths,
  { oldOutputs, facts: { matching, now } }: { oldOutputs: Map<number, OldOutputs>; facts: Facts },
  isWhole: boolean,
): void {
  const byWork = new Map([...oldOutputs].map(([id, old]) => [nameOfWork(now.cwd, matching.keyOf(id)), old]));
  writeOldOutputs(paths, byWork, isWhole);
}

/** The record that shows them to be strays stays as it is, so after a kill the next look finds the rest. */
export function setAsideStrays(strays: Strays, outdir: string, facts: Facts, session: Session): void {
  setAside(strays, outdir, facts);
  const names = strays.files.map(({ name }) => name);
  if (names.length === 0) return;
  const place = facts.now.nameOf(asideIn(outdir));
  session.notice(`Set aside in ${place}, because their commands have left the run: ${someOf(names, 3)}`);
}

/** For the files of commands that will not run, so that no worker moves them. */
export function setAside({ files, folders }: Strays, outdir: string, { now }: Facts): void {
  const aside = new Aside(outdir, now.cwd);
  for (const file of files) {
    try {
      aside.move(file);
    } catch (error) {
      throw new InputError({
        message: `cannot set aside ${file.name}, whose command will not run: ${describeFileError(error)}`,
        mend: 'Move or remove it yourself, and update again.',
      });
    }
  }
  removeEmptyFolders(folders);
}
