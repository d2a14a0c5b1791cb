export const ANY_TEXT = '.*';

/**
 * Joins the parts of a wildcard pattern, each `ANY_TEXT` or a regular expression for one character. What stands
 * between two stars is matched at its first place and never again, or `*a*a*a*a*b` would take for ever to fail.
 */
export function wildcardExpression(parts: string[]): RegExp {
  const [first, ...others] = parts
    .map((part) => (part === ANY_TEXT ? '\0' : part))
    .join('')
    .split(/\0+/);
  const last = others.pop();
  const middle = others.map((run, index) => `(?=(.*?${run}))(?:\\${index + 1})`).join('');
  return new RegExp(`^${first}${middle}${last === undefined ? '' : ANY_TEXT + last}$`, 's');
}
