// The variables that the command line, a config file or a program gives, held against the infile that has been read.
import { InputError, type Problem } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import { shellQuote } from '../../common/shell.js';
import { someOf } from '../../common/words.js';
import { belongsInEnvironment } from '../../infile/variables/names.js';
import type { Scope } from '../../infile/variables/scope.js';
import { readOwnConfig } from '../../settings/config.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, normalName, SPELLINGS } from '../../settings/layers.js';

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

/** Takes the names out of a run's settings, in place. */
export function forgetVariables({ given }: Layer, names: string[] = []): void {
  const remembered = Object.entries(given.variables ?? {});
  const unknown = names.find((name) => !remembered.some(([known]) => known === name));
  if (unknown !== undefined) {
    throw new InputError({
      place: { source: '--forget' },
      message: `this run remembers no variable ${unknown}`,
      mend: didYouMean(unknown, Object.keys(given.variables ?? {})),
    });
  }
  const kept = remembered.filter(([name]) => !names.includes(name));
  given.variables = kept.length > 0 ? Object.fromEntries(kept) : undefined;
}

/** For the variables of a run's `settings` that are from an earlier command line: those that are not `inSight`. */
export function rememberedVariablesNotice(settings: Layer, inSight: Layer, scope: Scope): string | undefined {
  const remembered = settings.given.variables ?? {};
  const names = Object.keys(remembered).filter(
    (name) => scope.used.has(name) && inSight.given.variables?.[name] !== remembered[name],
  );
  const described = names.map((name) => {
    const { line, assignment } = scope.replaced.get(name) ?? {};
    const given = `${name}=${shellQuote(remembered[name] ?? '')}`;
    return assignment && assignment !== given ? `${given} (line ${line} has ${assignment})` : given;
  });
  if (names.length === 0) return undefined;
  return `This run remembers ${described.join(', ')}. To drop ${names.length > 1 ? 'those' : 'that'}, update with --forget ${names.join()}`;
}
