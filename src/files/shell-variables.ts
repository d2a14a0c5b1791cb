// The variables that commands take from the shell in which the user submits.
import { isJobVariable } from '../common/job-variables.js';
import { valueIn, type Values } from '../common/values.js';
import type { Command } from '../plan/types.js';
import { type Digests, shortDigest } from '../results/trace.js';
import { freeVariablesOf, parseShell, variablesIn } from '../shell/tree.js';

/** Variables that differ from one login to the next, whatever the user does. */
const OF_THE_LOGIN = /^((OLD)?PWD|SHLVL|_|(MAN|INFO|MODULE|LD_LIBRARY_)?PATH|DISPLAY|TERM|SSH_\w+|XDG_\w+)$/;

/** Those of `environment` that the commands name, for their job's spec. */
export function variablesNamedBy(commands: Command[], environment: NodeJS.ProcessEnv): Digests | undefined {
  let [digests, previous] = [undefined as Digests | undefined, ''];
  for (const { text } of commands) {
    if (!text.includes('$') || text === previous) continue;
    for (const name of variablesIn(text)) {
      const value = valueIn(environment as Values, name);
      if (value === undefined || !mayBeTheUsers(name)) continue;
      (digests ??= {})[name] ??= shortDigest(String(value));
    }
    previous = text;
  }
  return digests;
}

/**
 * Those that reach this command as they were submitted, also those that are unset in both places. `each`, a module or
 * the command itself sets the others.
 */
export function variablesReaching(
  { text, values }: Command,
  submitted: Digests = {},
  environment: NodeJS.ProcessEnv,
): Digests | undefined {
  const isFromOutside = (name: string) => valueIn(values, name) === undefined && mayBeTheUsers(name);
  const script = variablesIn(text).some(isFromOutside) ? parseShell(text) : undefined;
  const reaching = (script ? freeVariablesOf(script) : []).filter(isFromOutside).flatMap((name) => {
    const digest = shortDigest(String(valueIn(environment as Values, name) ?? ''));
    return digest === (valueIn(submitted, name) ?? shortDigest('')) ? [[name, digest] as const] : [];
  });
  return reaching.length > 0 ? Object.fromEntries(reaching) : undefined;
}

export function mayBeTheUsers(name: string): boolean {
  return !isJobVariable(name) && !OF_THE_LOGIN.test(name);
}
