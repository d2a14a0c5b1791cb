import leven from 'leven';

/** The known name that `name` most likely misspells, if any is close. */
export function nearest(name: string, known: Iterable<string>): string | undefined {
  let best: { candidate: string; distance: number } | undefined;
  for (const candidate of known) {
    const related = name.length >= 3 && (candidate.includes(name) || name.startsWith(candidate));
    const distance = Math.min(leven(name, candidate), related ? 2.5 : Infinity);
    if (!best || distance < best.distance) best = { candidate, distance };
  }
  return best && best.distance <= Math.max(2.5, name.length / 2) ? best.candidate : undefined;
}

export function didYouMean(name: string, known: Iterable<string>): string | undefined {
  const match = nearest(name, known);
  return match && `Did you mean "${match}"?`;
}
