import defineModule from '../../../templates/define-module.sh';
import { shellCommand, shellQuote, STARTUP_VARIABLES } from '../../common/shell.js';
import { inFreshBash } from '../process/invocation.js';

/**
 * Shell text that gives bash's start-up variables back to the user's text. SHELLOPTS is read-only in bash, so it
 * takes `env`.
 */
export function withStartup(text: string, variables: NodeJS.ProcessEnv): string {
  const { BASH_ENV: file = '', SHELLOPTS } = variables;
  // Lmod exports BASH_ENV, and reading that file is far cheaper than starting a bash that reads it.
  if (!SHELLOPTS && /^\/[\w./+@-]+$/.test(file)) {
    // An alias applies only to what is read after it.
    const withAliases = `if shopt -q expand_aliases; then eval ${shellQuote(text)}; exit; fi`;
    return `export BASH_ENV=${file}; if [[ -r ${file} ]]; then . ${file} || :; fi; ${withAliases}; ${text}`;
  }
  const assignments = STARTUP_VARIABLES.flatMap((name) =>
    variables[name] ? `${name}=${variables[name]}` : [],
  );
  return assignments.length > 0
    ? `exec /usr/bin/env ${shellCommand(assignments)} ${inFreshBash(text)}`
    : text;
}

const CALLS_MODULE = /(?:^|[\s;&|({`])(?:module|ml)(?![\w.=/-])/;

/** Shell text that runs the user's text in its directory, with all that `setup` defined. */
export function inUsersShell(
  text: string,
  directory: string | undefined,
  variables: NodeJS.ProcessEnv,
): string {
  const stateParts = setupStateParts(variables);
  const state = stateParts.map((name) => `$${name}`).join('');
  // Each has a line of its own, since an alias or `extglob` changes how bash reads the next.
  const lines = [
    !variables['BASH_FUNC_module%%'] && (state || CALLS_MODULE.test(text)) && defineModule,
    directory && `cd -- ${shellQuote(directory)} || exit`,
    state && `eval "unset ${stateParts.join(' ')}; ${state}"`,
    text,
  ];
  return withStartup(lines.filter(Boolean).join('\n'), variables);
}

export function setupStateOf(variables: NodeJS.ProcessEnv): string {
  return setupStateParts(variables)
    .map((name) => variables[name])
    .join('');
}

/** The variables in which `templates/setup-state.sh` left what `setup` did not export. */
function setupStateParts(variables: NodeJS.ProcessEnv): string[] {
  const names: string[] = [];
  while (variables[`SLURMRUNNER_SETUP_${names.length}`]) names.push(`SLURMRUNNER_SETUP_${names.length}`);
  return names;
}
