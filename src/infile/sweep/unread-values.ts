// A one-liner has passed through the user's own shell, which may have taken the variables that were meant for `each`.
import type { Advice } from '../../common/errors.js';
import { variablesIn } from '../../shell/tree.js';

/** `{}`, `{1}`, `{.}` and `{/}`, as in xargs and GNU parallel. */
const PLACEHOLDER = /(?<!\$)\{\d*[./]{0,2}\}/;
const EMPTY_WORD = /\s(''|"")(\s|$)/;

/** For a one-liner that reads none of the `names` that `each` gives it. */
export function unreadValuesAdvice(text: string, names: string[]): Advice & { isError: boolean } {
  const [name = 'NAME'] = names;
  const mend = `Give the whole command in single quotes, as in -- 'gzip "$${name}"'`;
  const unread = `this command does not read $${name}`;
  if (PLACEHOLDER.test(text)) {
    return { message: `${unread}, and {} stands for nothing here`, mend, isError: true };
  }
  if (variablesIn(text).some((each) => names.includes(each))) {
    return {
      message: `${unread}, which is in single quotes`,
      mend: `Several words after -- are kept exactly. ${mend}`,
      isError: true,
    };
  }
  if (EMPTY_WORD.test(text)) {
    return {
      message: `${unread}, and has an empty word, where your own shell may have filled that in`,
      mend,
      isError: true,
    };
  }
  return { message: `${unread}, so it is the same for every value`, mend, isError: false };
}
