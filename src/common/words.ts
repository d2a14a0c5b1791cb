import { createHash } from 'node:crypto';

export function plural(count: number, noun: string): string {
  const ending = count === 1 ? '' : /(ch|s)$/.test(noun) ? 'es' : 's';
  return `${count} ${noun}${ending}`;
}

/** `a, b, c and 12 more` */
export function someOf(items: readonly (string | number)[], most = 8): string {
  const rest = items.length - most;
  return items.slice(0, most).join(', ') + (rest > 0 ? ` and ${rest} more` : '');
}

export function describeDuration(seconds: number): string {
  if (seconds < 59.95) return `${Number(seconds.toFixed(seconds < 10 ? 2 : 1))}s`;
  const whole = Math.round(seconds);
  const [hours, minutes] = [Math.floor(whole / 3600), Math.floor(whole / 60) % 60];
  const twoDigits = (value: number) => String(value).padStart(2, '0');
  return hours > 0 ? `${hours}h${twoDigits(minutes)}m` : `${minutes}m${twoDigits(whole % 60)}s`;
}

export function describeCpuTime(seconds: number): string {
  const [unit, size] = seconds >= 7200 ? ['hour', 3600] : seconds >= 120 ? ['minute', 60] : ['second', 1];
  return plural(Math.round(seconds / size), `CPU ${unit}`);
}

/** Text as a part of a file name or a job name, on any scheduler. */
export function safeName(text: string): string {
  return text.replace(/[^\w.+-]+/g, '_').slice(0, 100);
}

/** A short name that stands for a long or awkward text. */
export function digest(text: string | Buffer): string {
  return createHash('sha256').update(text).digest('hex').slice(0, 32);
}

export function withoutColours(text: string): string {
  return text.replace(/\p{Cc}(?<!\s)\[[\d;?]*[A-Za-z]/gu, '');
}

/** For sorting, with `n2` before `n10`. */
export function inNaturalOrder(a: string, b: string): number {
  return a.localeCompare(b, 'en', { numeric: true });
}

/** `pattern` is global. No list of the matches is made, so there may be millions. */
export function countOf(text: string, pattern: RegExp): number {
  let count = 0;
  for (pattern.lastIndex = 0; pattern.test(text);) count++;
  return count;
}
