// A command that was given after `--`. It has passed through the user's own shell, which may have taken its variables.
import type { Problem } from '../common/errors.js';
import { variablesIn } from '../shell/tree.js';

/** Stands for the infile's name in messages and in the record. */
export const ONE_LINER = 'command line';

/** For a one-liner that reads none of the `names` that `each` gives it. `isRepeat`: their values are all numbers. */
export function unreadValuesProblem(
  text: string,
  names: string[],
  isRepeat: boolean,
): (Problem & { isError: boolean }) | undefined {
  const [name = 'NAME'] = names;
  const mend = `Give the whole command in single quotes, as in -- 'gzip "$${name}"'`;
  const unread = `this command does not read $${name}`;
  if (/\{[\d./]*\}/.test(text)) {
    return { message: `${unread}, and {} stands for nothing here`, mend, isError: true };
  }
  if (variablesIn(text).some((each) => names.includes(each))) {
    return {
      message: `${unread}, which is in single quotes`,
      mend: `Several words after -- are kept exactly. ${mend}`,
      isError: true,
    };
  }
  if (/\s(''|"")(\s|$)/.test(text)) {
    return {
      message: `${unread}, and has an empty word, where your own shell may have filled that in`,
      mend,
      isError: true,
    };
  }
  return isRepeat
    ? undefined
    : { message: `${unread}, so it is the same for every value`, mend, isError: false };
}
