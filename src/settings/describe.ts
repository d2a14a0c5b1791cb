// How a setting is presented, in help, completion, the man page and the reference alike.
import { type Key, type Row, TABLE } from './table.js';

/** A switch that is on by default is shown by the flag that turns it off. */
export function flagName(key: string): string {
  return Object.hasOwn(TABLE, key) && TABLE[key as Key].default === true ? `--no${key}` : `--${key}`;
}

export function placeholderOf({ kind }: Row): string {
  if (!kind.placeholder) return '';
  return `<${kind.choices ? 'choice' : kind.placeholder}>`;
}

/** `-p, --partition <name>` */
export function synopsisOf(key: Key): string {
  const { short, hide } = TABLE[key];
  const long = hide === 'flag' ? key : flagName(key);
  return `${short ? `-${short}, ` : ''}${long} ${placeholderOf(TABLE[key])}`.trim();
}

export function helpOf({ help, kind, default: value }: Row): string {
  const notes = [
    kind.repeats && 'repeatable',
    (typeof value === 'string' || (typeof value === 'number' && value > 0)) && `default: ${value}`,
  ].filter(Boolean);
  return notes.length > 0 ? `${help} (${notes.join('; ')})` : help;
}
