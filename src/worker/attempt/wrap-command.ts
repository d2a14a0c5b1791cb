import { shellQuote } from '../../common/shell.js';
import { withValues } from '../../common/values.js';
import type { Command } from '../../plan/types.js';
import type { Settings } from '../../settings/table.js';
import { inFreshBash } from '../process/invocation.js';
import { usesSrun } from '../process/slot-resources.js';
import { type Container, inContainer } from './container.js';
import { asJobStep } from './job-step.js';
import { inUsersShell } from './users-shell.js';

export interface Surroundings {
  directory?: string;
  scratch?: string;
  container?: Container;
  variables: NodeJS.ProcessEnv;
  /** For this attempt alone. An undefined value unsets its variable. */
  exports: NodeJS.ProcessEnv;
}

/** The shell text that runs a command as its settings ask. */
export function wrapCommand(
  command: Command,
  settings: Settings,
  { directory, scratch, container, variables, exports }: Surroundings,
): string {
  const text = [
    scratch && !container && `export TMPDIR=${shellQuote(scratch)}`,
    settings.pipefail && 'set -o pipefail',
    // Unset first, so that a value is neither exported nor taken for a number or a list.
    command.values && `unset -v ${Object.keys(command.values).join(' ')}`,
    withValues(command),
  ]
    .filter(Boolean)
    .join('; ');
  let wrapped = inUsersShell(
    container ? inContainer(text, container, settings, variables) : text,
    directory,
    variables,
  );
  if (Object.keys(exports).length > 0) wrapped = `${exporting(exports)}; ${wrapped}`;
  if (usesSrun(settings)) wrapped = asJobStep(wrapped, settings);
  return settings.log_timestamps || settings.show_processid ? withPrefixes(wrapped, settings) : wrapped;
}

export function exporting(variables: NodeJS.ProcessEnv): string {
  const set = Object.entries(variables).flatMap(([name, value]) =>
    value === undefined ? [] : `${name}=${shellQuote(value)}`,
  );
  const unset = Object.keys(variables).filter((name) => variables[name] === undefined);
  return `${unset.length > 0 ? `unset -v ${unset.join(' ')}; ` : ''}export ${set.join(' ')}`;
}

function withPrefixes(text: string, { log_timestamps, show_processid }: Settings): string {
  const format = `${log_timestamps ? '%(%Y/%m/%d %H:%M:%S)T: %s ' : ''}${show_processid ? 'PID: %s ' : ''}%s\\n`;
  const values = `${log_timestamps ? '-1 "$1" ' : ''}${show_processid ? '"$pid" ' : ''}"$line"`;
  return [
    `prefix() { local LC_ALL=C TMOUT=; read -r pid; while IFS= read -r line || [ -n "$line" ]; do printf '${format}' ${values}; done; }`,
    `{ (echo $BASHPID; echo $BASHPID >&2; exec ${inFreshBash(text)}) 2>&1 >&8 8>&- | prefix ERROR >&2; exit "\${PIPESTATUS[0]}"; } 8>&1 | prefix INFO`,
    'exit "${PIPESTATUS[0]}"',
  ].join('\n');
}
