// One digest of all that an attempt has written, by which a later attempt can be seen to have written the same.
import { createHash } from 'node:crypto';
import { resolve } from 'node:path';
import { sum } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { pause } from '../../common/time.js';
import { digest } from '../../common/words.js';
import { readBytes } from '../../record/shared-files.js';
import {
  type FileEntry,
  type FileRecord,
  type Fingerprint,
  FOLDER,
  sizeOf,
  wholeDigestIn,
} from '../../results/trace.js';

/** For each second that the command ran. Reading so much takes a few hundredths of a second. */
const BYTES_PER_SECOND = 8 << 20;
const CHUNK_BYTES = 4 << 20;

/** Without logs, and without folders, which only a first attempt has to make. */
function outputsIn({ files = [] }: FileRecord): FileEntry[] {
  return files.filter(
    ({ use, after, isErrorOutput }) => use !== 'read' && after !== FOLDER && !isErrorOutput,
  );
}

/** Undefined if there is no output, if one was only added to, or if they are too large to read whole. */
export async function digestOfOutputs(
  record: FileRecord,
  cwd: string,
  seconds: number,
): Promise<string | undefined> {
  const outputs = outputsIn(record).sort((a, b) => (a.path < b.path ? -1 : 1));
  const bytesToRead = (after?: Fingerprint) => (after && !wholeDigestIn(after) ? sizeOf(after) : 0);
  const isAffordable = sum(outputs, ({ after }) => bytesToRead(after)) <= seconds * BYTES_PER_SECOND;
  if (!outputs.some(({ after }) => after) || outputs.some(({ use }) => use === 'appended') || !isAffordable) {
    return undefined;
  }
  const contents: string[] = [];
  for (const { path, after } of outputs) {
    const content = after
      ? (wholeDigestIn(after) ?? (await readWhole(resolve(cwd, path), sizeOf(after))))
      : 'removed';
    if (!content) return undefined;
    contents.push(path, content);
  }
  return digest(contents.join('\0')).slice(0, 20);
}

/** In chunks, so that the other slots' output flows meanwhile. */
async function readWhole(path: string, size: number): Promise<string | undefined> {
  const hash = createHash('sha1');
  for (let start = 0; start < size; start += CHUNK_BYTES) {
    const bytes = tolerantly(() => readBytes(path, start, CHUNK_BYTES));
    if (!bytes) return undefined;
    hash.update(bytes);
    await pause(0);
  }
  return hash.digest('base64url').slice(0, 16);
}
