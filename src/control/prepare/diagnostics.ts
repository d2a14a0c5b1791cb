// What becomes of the problems found in the user's input: errors stop, and warnings about the infile may.
import { InputError, oneLine, type Problem } from '../../common/errors.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { type Layer, resolveSettings } from '../../settings/layers.js';
import type { Session } from '../session.js';

const MOST_WARNINGS = 20;

/** Shows the warnings and throws the errors. Says whether any warning was about the infile. */
export function reportDiagnostics(
  diagnostics: Diagnostics,
  infile: string,
  invocation: Layer,
  session: Session,
): boolean {
  const isAboutInfile = ({ place }: Problem) => place?.source === infile || place?.source === '--each';
  const { strict } = resolveSettings(invocation.given);
  const errors = [...diagnostics.errors, ...(strict ? diagnostics.warnings.filter(isAboutInfile) : [])];
  const warnings = tidy(diagnostics.warnings.filter((warning) => !strict || !isAboutInfile(warning)));

  for (const warning of warnings.slice(0, MOST_WARNINGS)) session.warn(warning);
  if (warnings.length > MOST_WARNINGS) {
    session.warn({ message: `and ${warnings.length - MOST_WARNINGS} more warnings` });
  }
  if (errors.length > 0) throw new InputError(tidy(errors));
  for (const hint of diagnostics.hints?.slice(0, 3) ?? []) session.notice(oneLine(hint));
  return warnings.some(isAboutInfile);
}

/** Lets a person at the terminal stop what was just warned of. With nobody to ask, it goes on. */
export async function confirm(
  question: string,
  invocation: Layer,
  session: Session,
  mend = 'Follow the advice above, or add --yes to go on without it.',
): Promise<void> {
  const { submit, yes } = resolveSettings(invocation.given);
  if (!submit || yes || (await session.ask(question)) !== false) return;
  throw new InputError({ message: 'nothing was run', mend });
}

/** In the order of the file, and each once: sticky settings repeat a problem in every later stage. */
export function tidy(problems: Problem[]): Problem[] {
  const distinct = [...new Map(problems.map((problem) => [oneLine(problem), problem])).values()];
  return distinct.sort(
    (a, b) =>
      (a.place?.source ?? '').localeCompare(b.place?.source ?? '') ||
      (a.place?.line ?? 0) - (b.place?.line ?? 0),
  );
}
