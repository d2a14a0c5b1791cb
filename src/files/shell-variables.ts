// The variables that commands take from the shell in which the user submits.
import { isJobVariable } from '../common/job-variables.js';
import { valueIn, type Values } from '../common/values.js';
import type { Command } from '../plan/types.js';
import { type Digests, shortDigest } from '../results/trace.js';
import { variablesIn } from '../shell/tree.js';

/** They differ from one login to the next, whatever the user does. */
const OF_THE_LOGIN = /^((OLD)?PWD|SHLVL|_|\w*PATH|DISPLAY|TERM|SSH_\w+|XDG_\w+)$/;

/** Those of `environment` that the commands name, for their job's spec. */
export function variablesNamedBy(commands: Command[], environment: NodeJS.ProcessEnv): Digests | undefined {
  let [digests, previous] = [undefined as Digests | undefined, ''];
  for (const { text } of commands) {
    for (const name of text === previous || !text.includes('$') ? [] : variablesIn(text)) {
      const value = valueIn(environment as Values, name);
      if (value === undefined || isJobVariable(name) || OF_THE_LOGIN.test(name)) continue;
      (digests ??= {})[name] ??= shortDigest(String(value));
    }
    previous = text;
  }
  return digests;
}

/** Those that reach this command as they were submitted. `each`, a module or the command itself may set the others. */
export function variablesReaching(
  { text, values }: Command,
  submitted: Digests | undefined,
  environment: NodeJS.ProcessEnv,
): Digests | undefined {
  const reaching = Object.entries(submitted ?? {}).filter(
    ([name, digest]) =>
      variablesIn(text).includes(name) &&
      valueIn(values, name) === undefined &&
      !new RegExp(String.raw`^[^$]*(^|[\s;(])(${name}=|for\s+${name}\s)`).test(text) &&
      shortDigest(environment[name] ?? '') === digest,
  );
  return reaching.length > 0 ? Object.fromEntries(reaching) : undefined;
}
