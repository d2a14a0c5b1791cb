import { shellCommand, STARTUP_VARIABLES } from '../common/shell.js';
import { inFreshBash } from './invocation.js';

/** Shell text that gives bash's start-up variables back to the user's text. SHELLOPTS is read-only in bash, so it takes `env`. */
export function withStartup(text: string, variables: NodeJS.ProcessEnv): string {
  const assignments = STARTUP_VARIABLES.flatMap((name) =>
    variables[name] ? `${name}=${variables[name]}` : [],
  );
  return assignments.length > 0
    ? `exec /usr/bin/env ${shellCommand(assignments)} ${inFreshBash(text)}`
    : text;
}
