// What a command wrote before its success was taken back looks up to date, so `skip_existing` must be told.
import { resolve } from 'node:path';
import { isDone } from '../common/events.js';
import { declareFile } from '../record/declared-file.js';
import { touch } from '../record/files.js';
import { hasSuccess } from '../record/fold.js';
import { openRun, type Run } from '../record/run.js';
import { submittedBehind } from './inspect.js';
import { observe, type Snapshot } from './observe/snapshot.js';
import type { Session } from './session.js';

/** For when the record of those attempts is about to be left behind. */
export function distrustOutputs({ run, statuses, settingsOf }: Snapshot): void {
  for (const { command } of statuses.filter((status) => !isDone(status) && hasSuccess(status.attempts))) {
    const { out = [], out_opt = [], rename = [], cwd } = command.options ?? {};
    const settings = settingsOf(command.stage);
    const directory = resolve(run.manifest.cwd, cwd ?? settings.cwd ?? '.');
    for (const name of [...out, ...out_opt, ...rename.flatMap((pair) => pair.split(':').slice(1))]) {
      touch(run.paths.unfinishedOutput(declareFile(name, false, directory, settings.storage).path));
    }
  }
}

/** A new run that skips what exists must know this of the run before it. */
export async function distrustOutputsBefore(run: Run, session: Session): Promise<void> {
  const { stages, commands } = run.plan;
  const skips =
    stages.some(({ given }) => given.skip_existing) || commands.some(({ options }) => options?.skip_existing);
  const before = skips ? submittedBehind(run) : undefined;
  if (before) distrustOutputs(await observe(openRun(before), session));
}
