// The variables that the command line, a config file or a program gives, held against the infile that has been read.
import { InputError, type Problem } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import { shellQuote } from '../../common/shell.js';
import { someOf } from '../../common/words.js';
import { belongsInEnvironment } from '../../infile/variables/names.js';
import type { Scope } from '../../infile/variables/scope.js';
import type { Manifest } from '../../record/formats/run.js';
import { readOwnConfig } from '../../settings/config.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, normalName, SPELLINGS } from '../../settings/layers.js';
import type { Given } from '../../settings/table.js';

/** `invocation` has what is given now. The user's own config serves every infile, so this one need not use that. */
export async function checkGivenVariables(
  { given: { variables = {} } }: Layer,
  scope: Scope,
  { errors }: Diagnostics,
): Promise<void> {
  for (const [name, value] of Object.entries(variables)) {
    const problem = problemWith(name, value, scope);
    if (!problem || (await readOwnConfig()).given.variables?.[name] === value) continue;
    errors.push({ place: { source: `${name}=${shellQuote(value)}` }, ...problem });
  }
}

function problemWith(name: string, value: string, scope: Scope): Problem | undefined {
  if (belongsInEnvironment(name)) {
    return {
      message: `programs read ${name} from their environment, which a variable is no part of`,
      mend: `Write --env ${shellQuote(`${name}=${value}`)}`,
    };
  }
  if (scope.lines.isSetBySetting(name)) {
    return {
      message: `env or setup sets ${name}, so it is no variable of the infile`,
      mend: `To make it one, write the line ${name}=VALUE in place of that setting.`,
    };
  }
  if (scope.used.has(name)) return undefined;
  const known = [...new Set([...scope.used, ...scope.lines.namesRead()])];
  const sameLetters = known.find((other) => other.toLowerCase() === name.toLowerCase());
  const asSetting =
    SPELLINGS.has(normalName(name)) && `For the setting, write --${normalName(name)} ${shellQuote(value)}`;
  return {
    message: `nothing in the infile uses the variable ${name}`,
    mend:
      (sameLetters !== name && didYouMean(sameLetters ?? name, known)) ||
      asSetting ||
      (scope.used.size > 0
        ? `Its variables are ${someOf([...scope.used])}.`
        : `Let a command name $${name}.`),
  };
}

/** Takes the names out of a run's settings, in place. What its config file gives then holds again. */
export function forgetVariables({ given }: Layer, names: string[] = [], config: Given = {}): void {
  const remembered = Object.entries(given.variables ?? {});
  const unknown = names.find((name) => !remembered.some(([known]) => known === name));
  if (unknown !== undefined) {
    throw new InputError({
      place: { source: '--forget' },
      message: `this run remembers no variable ${unknown}`,
      mend: didYouMean(unknown, Object.keys(given.variables ?? {})),
    });
  }
  const kept = remembered.flatMap(([name, given]) => {
    const value = names.includes(name) ? config.variables?.[name] : given;
    return value === undefined ? [] : [[name, value] as const];
  });
  given.variables = kept.length > 0 ? Object.fromEntries(kept) : undefined;
}

/** For the variables of a run's `settings` that are from an earlier command line, or from a config file that it named. */
export async function rememberedVariablesNotices(
  { given: { variables = {} } }: Layer,
  { invocation, config }: { invocation: Layer; config: Manifest['config'] },
  scope: Scope,
): Promise<string[]> {
  const names = Object.keys(variables).filter((name) => scope.used.has(name));
  if (names.length === 0) return [];
  const areFrom = (given: Given = {}) => names.filter((name) => given.variables?.[name] === variables[name]);
  const describe = (name: string) => {
    const { line, assignment } = scope.replaced.get(name) ?? {};
    const given = `${name}=${shellQuote(variables[name] ?? '')}`;
    return assignment && assignment !== given ? `${given} (line ${line} has ${assignment})` : given;
  };
  const inSight = [...areFrom(invocation.given), ...areFrom((await readOwnConfig()).given)];
  const ofConfig = areFrom(config?.given);
  const ofFlags = names.filter((name) => !inSight.includes(name) && !ofConfig.includes(name));
  const unexpected = ofConfig.filter((name) => scope.replaced.has(name) && !invocation.given.configfile);
  return [
    ofFlags.length > 0 &&
      `This run remembers ${ofFlags.map(describe).join(', ')}. To drop ${ofFlags.length > 1 ? 'those' : 'that'}, update with --forget ${ofFlags.join()}`,
    unexpected.length > 0 && `${config?.path} gives ${unexpected.map(describe).join(', ')}.`,
  ].flatMap((notice) => notice || []);
}
