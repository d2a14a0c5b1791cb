import { InputError } from '../../common/errors.js';
import { readTextFile, STDIN } from '../../common/text-file.js';

/** What `each` reads for `-`. Several lines may ask for it, and it can be read only once. */
export class StandardInput {
  private text?: Promise<string>;

  /** `obstacle` is a sentence that says why it cannot be read at all. */
  constructor(private readonly obstacle?: string) {}

  get wasRead(): boolean {
    return this.text !== undefined;
  }

  read(): Promise<string> {
    if (this.obstacle) {
      throw new InputError({
        message: `each cannot read standard input: ${this.obstacle}`,
        mend: 'Put the list in a file, and name that in place of -.',
      });
    }
    if (process.stdin.isTTY) {
      throw new InputError({
        message: 'each reads its values from standard input, which is your terminal',
        mend: 'Pipe them in, as in: ls *.fq | slurmrunner ...',
      });
    }
    return (this.text ??= readTextFile('-', 'list on', STDIN));
  }
}
