// What a command's shell has without the infile's other commands.
import { isJobVariable } from '../../common/job-variables.js';
import type { Given } from '../../settings/table.js';
import type { Name } from '../shell/names.js';

/** More of one kind than this tell nobody anything new. */
export const MOST_DIAGNOSTICS = 1000;

export function mayBeGiven(name: Name, { env = {}, setup, module, conda_env }: Given): boolean {
  if (module?.length || conda_env || setup?.some((line) => maySet(line, name))) return true;
  if (!name.startsWith('$')) return `BASH_FUNC_${name}%%` in process.env;
  const variable = name.slice(1);
  return variable in env || variable in process.env || variable === 'IFS' || isJobVariable(variable);
}

/** Lines such as `set -e` and `export A=1` set no other name. Any other may call something that does. */
function maySet(line: string, name: Name): boolean {
  const isTransparent = /^(set|shopt|umask|ulimit|cd|export|\w+=\S*)(\s[^;&|]*)?$/.test(line.trim());
  return !isTransparent || /^\w+=\S*\s|^export\s+"?[$`]/.test(line) || line.includes(name.replace('$', ''));
}
