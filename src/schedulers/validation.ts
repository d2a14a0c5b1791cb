import type { Diagnostics } from '../settings/conflicts.js';
import type { Layer } from '../settings/layers.js';
import type { Key } from '../settings/table.js';

function isSet(value: unknown): boolean {
  return (
    value !== undefined &&
    value !== false &&
    value !== 'fork' &&
    !(Array.isArray(value) && value.length === 0)
  );
}

/** Warns of each of `keys` that the user gave, so that none is dropped in silence. */
export function warnUnsupported(
  { given, origins }: Layer,
  keys: Key[],
  where: string,
  diagnostics: Diagnostics,
  mend?: string,
): void {
  for (const key of keys.filter((each) => isSet(given[each]))) {
    diagnostics.warnings.push({ place: origins[key], message: `${key} has no effect ${where}`, mend });
  }
}

/** Refuses raw options that would cut a job loose from its record. */
export function refuseOwnOptions({ given, origins }: Layer, own: RegExp, diagnostics: Diagnostics): void {
  const option = given.scheduler_args?.find((word) => own.test(word));
  if (option === undefined) return;
  diagnostics.errors.push({
    place: origins.scheduler_args,
    message: `scheduler_args cannot hold ${option}: slurmrunner decides that itself`,
    mend: 'The settings jobname, outdir, array, afterok and wait cover names, outputs, arrays, dependencies and waiting.',
  });
}

/** Puts each option with its values: `-l a -q b` becomes `-l a` and `-q b`. */
export function groupOptions(words: string[]): string[][] {
  const options: string[][] = [];
  for (const word of words) {
    if (word.startsWith('-') || options.length === 0) options.push([word]);
    else options.at(-1)?.push(word);
  }
  return options;
}

/** The `-m` letters of PBS and Grid Engine for Slurm's `mail_type`. */
export function mailLetters(mailType: string): string {
  if (/^[aben]+$/.test(mailType)) return mailType;
  const events = { a: /FAIL|ALL/i, b: /BEGIN|ALL/i, e: /END|ALL/i };
  return (
    Object.entries(events)
      .flatMap(([letter, pattern]) => (pattern.test(mailType) ? letter : []))
      .join('') || 'n'
  );
}
