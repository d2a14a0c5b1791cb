// `update --accept`: a result is given the basis that it would have if it had been made from the files as they are.
import { byId } from '../../common/collections.js';
import { type CommandFile, CommandFiles } from '../../record/command-files.js';
import { FileWatch } from '../../record/file-watch.js';
import { type Basis, settingDigests, storeFileRecord } from '../../record/formats/basis.js';
import type { RunPaths } from '../../record/paths.js';
import type { Comparison } from './comparison.js';

export async function acceptedBasis(comparison: Comparison, id: number, paths: RunPaths): Promise<Basis> {
  const { history, target } = comparison;
  const [command, former] = [byId(target.plan.commands, id), comparison.formerOf(id)];
  const settings = comparison.settingsOf(command);
  const recorded = (former && history.recordOf(former).files) ?? [];
  const named = new CommandFiles(target.cwd).of(command, settings, { ...process.env, ...settings.env });
  // The job may have known variables that we do not.
  const known = recorded.map(({ path }): CommandFile => ({ name: path, mention: 'names' }));
  const watch = new FileWatch([...named, ...known], target.cwd, history.fingerprints);
  await watch.begin();
  const { files = [], globs } = await watch.end(true);

  const entries = new Map(files.map((entry) => [history.whole(entry.path), entry]));
  for (const old of recorded) {
    const path = history.whole(old.path);
    const now = entries.get(path);
    if (old.use !== 'read') entries.set(path, { ...old, after: now?.before ?? now?.after });
    else if (!now && history.writesOf(path).length > 0) entries.set(path, old);
  }
  return {
    settings: settingDigests(settings),
    ...storeFileRecord(paths, id, {
      files: [...entries.values()],
      globs,
      made: former && history.recordOf(former).made,
    }),
  };
}
