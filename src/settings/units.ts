import { BadValue } from '../common/errors.js';

const MEGABYTES: Record<string, number> = { k: 1 / 1024, '': 1, m: 1, g: 1024, t: 1024 ** 2 };

/** Reads a size as Slurm does (binary units, MiB when bare), plus fractions. */
export function toMegabytes(text: string): number {
  const [, amount, unit = ''] = /^(\d+(?:\.\d+)?)\s*(?:([kmgt])(?:i?b)?)?$/.exec(text.toLowerCase()) ?? [];
  if (amount === undefined) throw new BadValue('expected a size such as 500M, 16G or 1.5G');
  return Math.ceil(Number(amount) * (MEGABYTES[unit] ?? 1));
}

export function formatSize(megabytes: number): string {
  if (megabytes === 0) return '0';
  return megabytes % 1024 === 0 ? `${megabytes / 1024}G` : `${megabytes}M`;
}

const SECONDS: Record<string, number> = { d: 86400, h: 3600, m: 60, s: 1 };
const AMOUNT_WITH_UNIT =
  /(\d+(?:\.\d+)?)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?)\s*/g;

/** Reads a time as Slurm does, plus forms like `2h30m`. No limit is 0. */
export function toSeconds(written: string, bareUnit: 'm' | 's' = 'm'): number {
  const text = written.toLowerCase();
  const total = (amounts: string[], units: string) =>
    amounts.reduce((seconds, amount, at) => seconds + Number(amount) * (SECONDS[units.charAt(at)] ?? 0), 0);

  if (text === 'unlimited' || text === 'infinite') return 0;
  if (/^\d+(\.\d+)?$/.test(text)) return total([text], bareUnit);
  if (/^\d+:\d+$/.test(text)) return total(text.split(':'), 'ms');
  if (/^\d+:\d+:\d+$/.test(text)) return total(text.split(':'), 'hms');
  if (/^\d+-\d+(:\d+){0,2}$/.test(text)) return total(text.split(/[-:]/), 'dhms');
  if (text && text.replace(AMOUNT_WITH_UNIT, '') === '') {
    const parts = [...text.matchAll(AMOUNT_WITH_UNIT)];
    return total(
      parts.map(([, amount = '']) => amount),
      parts.map(([, , unit = '']) => unit.charAt(0)).join(''),
    );
  }
  const bare = bareUnit === 'm' ? 'minutes' : 'seconds';
  throw new BadValue(`expected a time such as 90 (${bare}), 2h30m, 12:00:00 or 2-00:00:00`);
}

/** `HH:MM:SS`, with as many hours as it takes. */
export function formatClock(seconds: number): string {
  const whole = Math.ceil(seconds);
  return [Math.floor(whole / 3600), Math.floor(whole / 60) % 60, whole % 60]
    .map((part) => String(part).padStart(2, '0'))
    .join(':');
}

/** Slurm's `[D-]HH:MM:SS`. */
export function formatTime(seconds: number): string {
  if (seconds === 0) return 'UNLIMITED';
  const days = Math.floor(seconds / 86400);
  return (days > 0 ? `${days}-` : '') + formatClock(seconds - days * 86400);
}
