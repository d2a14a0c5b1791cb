// What a command wrote before its success was invalidated looks up to date, so `skip_existing` must be told.
import { resolve } from 'node:path';
import { InputError, messageOf, RecordError, tolerantly } from '../common/errors.js';
import { isDone } from '../common/events.js';
import { declareFile } from '../record/rules/declared-file.js';
import { touch } from '../record/files.js';
import { openRun, readManifest, type Run } from '../record/formats/run.js';
import type { CommandStatus } from '../record/rules/states.js';
import { submittedBehind } from './inspect.js';
import { observe, type Snapshot } from './observe/snapshot.js';
import type { Session } from './session.js';

/** For when the record of those attempts is about to be left behind. */
export function invalidateOutputs({ run, statuses, epochs, settingsOf }: Snapshot): void {
  const isInDoubt = (status: CommandStatus) =>
    !isDone(status) && status.attempts.length > 0 && epochs.mayHaveBadOutputs(status.command.id);
  for (const { command } of statuses.filter(isInDoubt)) {
    const { out = [], out_opt = [], rename = [], cwd } = command.options ?? {};
    const settings = settingsOf(command.stage);
    const directory = resolve(run.manifest.cwd, cwd ?? settings.cwd ?? '.');
    for (const name of [...out, ...out_opt, ...rename.flatMap((pair) => pair.split(':').slice(1))]) {
      touch(run.paths.unfinishedOutput(declareFile(name, false, directory, settings.storage).path));
    }
  }
}

/** A run that skips what exists must know this of the run before it, and of the last one of its own infile. */
export async function invalidateOutputsBefore(run: Run, session: Session): Promise<void> {
  const { stages, commands } = run.plan;
  const skips =
    stages.some(({ given }) => given.skip_existing) || commands.some(({ options }) => options?.skip_existing);
  if (!skips) return;
  const isAlike = (dir: string) => tolerantly(() => readManifest(dir).infile) === run.manifest.infile;
  for (const dir of new Set([submittedBehind(run), submittedBehind(run, isAlike)])) {
    try {
      if (dir) invalidateOutputs(await observe(openRun(dir), session));
    } catch (error) {
      // A purge of old files must not stand in the way of new runs.
      if (!(error instanceof RecordError || error instanceof InputError)) throw error;
      session.warn({ message: `skip_existing trusts what ${dir} left: ${messageOf(error)}` });
    }
  }
}
