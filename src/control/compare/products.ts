// What the producers of late lists have made, as the record has it.

import { relative, resolve } from 'node:path';
import { readTextFile } from '../../common/text-file.js';
import type { Products } from '../../infile/sweep/late.js';
import type { CommandDraft } from '../../plan/types.js';
import { readFileRecord } from '../../record/formats/basis.js';
import type { Outline } from '../../record/formats/growth.js';
import type { Run } from '../../record/formats/run.js';
import { resultOf } from '../../record/rules/growth.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { statOf } from '../../record/shared-files.js';

export interface ProductSources {
  run: Run;
  statusOf: (producer: CommandDraft) => CommandStatus | undefined;
  /** Gets the text of each list that is read. */
  texts: Outline['texts'];
  /** For a file that is not there. */
  instead: (path: string) => Promise<string | undefined> | string | undefined;
}

export function productsOf({ run: { paths, manifest }, statusOf, texts, instead }: ProductSources): Products {
  return {
    resultOf: (producer) => resultOf(statusOf(producer)),
    filesOf(producer) {
      const { made = [] } = readFileRecord(paths, statusOf(producer)?.attempts.at(-1)?.end?.basis);
      return made.map((name) => resolve(manifest.cwd, name));
    },
    async readFile(path, name) {
      const key = relative(manifest.cwd, path);
      const text = statOf(path) ? undefined : await instead(key);
      return (texts[key] = text ?? (await readTextFile(path, 'list', name)));
    },
  };
}
