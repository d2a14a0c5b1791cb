// What the producers of late lists have made, as the record has it.
import { relative, resolve } from 'node:path';
import { readTextFile } from '../../common/text-file.js';
import type { Products } from '../../infile/sweep/late.js';
import { type CommandDraft, STOPPED_RESULT } from '../../plan/types.js';
import type { Outline } from '../../record/formats/growth.js';
import { statOf } from '../../record/shared-files.js';
import type { Memory, PastAttempt } from '../../results/memory.js';

interface ProductSources extends Pick<Memory, 'filesOf'> {
  cwd: string;
  successOf: (producer: CommandDraft) => PastAttempt | undefined;
  isStopped: (producer: CommandDraft) => boolean;
  /** Gets the text of each list that is read. */
  texts: Outline['texts'];
  /** Gives the text of a list whose file is not there. */
  instead: (path: string) => Promise<string | undefined> | string | undefined;
}

export function productsOf({ cwd, successOf, isStopped, filesOf, texts, instead }: ProductSources): Products {
  return {
    resultOf: (producer) => (isStopped(producer) ? STOPPED_RESULT : (successOf(producer)?.start.time ?? NaN)),
    filesOf: (producer) =>
      (filesOf(successOf(producer)?.end?.basis)?.made ?? []).map((name) => resolve(cwd, name)),
    async readFile(path, name) {
      const key = relative(cwd, path);
      const text = statOf(path) ? undefined : await instead(key);
      return (texts[key] = text ?? (await readTextFile(path, 'list', name)));
    },
  };
}
