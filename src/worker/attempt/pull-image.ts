import { shellCommand } from '../../common/shell.js';
import { pause } from '../../common/time.js';
import type { RunPaths } from '../../record/paths.js';
import { exists } from '../../record/shared-files.js';
import { HEARTBEAT_MS, readJournal, seemsLive, JournalWriter } from '../../record/formats/journal.js';
import { FIND_RUNTIME } from './container.js';

/** Apptainer would put such a folder before the whole path that we give it. */
const PULL_FOLDERS = '{APPTAINER,SINGULARITY}_PULL{DIR,FOLDER}';

/**
 * Gives the run's copy of an image from a registry, or undefined if it cannot be had. The first command to need
 * it pulls it while the others wait, and those that waited for a pull that failed do not try again.
 */
export async function pullImage(
  uri: string,
  paths: RunPaths,
  stop: AbortSignal,
  runScript: (script: string) => Promise<boolean>,
): Promise<string | undefined> {
  const image = paths.image(uri);
  for (let awaited = 0; !stop.aborted;) {
    if (awaited > 0) await pause(500, stop);
    const journalFiles = readJournal(image);
    if (exists(image)) return image;
    const last = journalFiles.at(-1);
    if (last?.closed && awaited === journalFiles.length) return undefined;
    const isBusy = last !== undefined && seemsLive(last, HEARTBEAT_MS);
    const journalFile = isBusy ? undefined : JournalWriter.take(image, journalFiles.length + 1, {});
    awaited = journalFiles.length + (isBusy ? 0 : 1);
    if (!journalFile) continue;
    const draft = `${image}.${awaited}.part`;
    const pulled = await runScript(
      `${FIND_RUNTIME}\nunset ${PULL_FOLDERS}\nPATH=$_sr_path "$_sr_runtime" ${shellCommand(['pull', draft, uri])} && ${shellCommand(['mv', draft, image])}`,
    );
    journalFile.close();
    return pulled ? image : undefined;
  }
  return undefined;
}
