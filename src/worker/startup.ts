// The variables that bash obeys as it starts. They are meant for the user's text, and would upset our own shells.
import { shellCommand } from '../common/shell.js';
import { inFreshBash } from './invocation.js';

const STARTUP_VARIABLES = ['SHELLOPTS', 'BASH_ENV'];

export function withoutStartup(variables: NodeJS.ProcessEnv): NodeJS.ProcessEnv {
  return { ...variables, ...Object.fromEntries(STARTUP_VARIABLES.map((name) => [name, undefined])) };
}

/** Shell text that gives them back to the user's text. SHELLOPTS is read-only in bash, so it takes `env`. */
export function withStartup(text: string, variables: NodeJS.ProcessEnv): string {
  const assignments = STARTUP_VARIABLES.flatMap((name) =>
    variables[name] ? `${name}=${variables[name]}` : [],
  );
  return assignments.length > 0
    ? `exec /usr/bin/env ${shellCommand(assignments)} ${inFreshBash(text)}`
    : text;
}
