import { describePlace, type Problem } from '../common/errors.js';
import { clip, printable, type Style } from './style.js';

const MOST_SHOWN = 100;

export function formatProblem(
  style: Style,
  severity: 'error' | 'warning',
  { place, message, mend }: Problem,
): string {
  const { paint, columns } = style;
  const label = severity === 'error' ? paint.red.bold('error') : paint.yellow.bold('warning');
  const lines = [
    `${place ? `${paint.bold(printable(describePlace(place)))}: ` : ''}${label}: ${printable(message)}`,
  ];
  if (place?.text) lines.push(`  ${paint.dim('|')} ${clip(place.text.trim(), columns - 4)}`);
  if (mend) lines.push(paint.cyan(printable(mend).replace(/^/gm, '  ')));
  return lines.join('\n');
}

export function formatErrors(style: Style, problems: Problem[]): string {
  const shown = problems.slice(0, MOST_SHOWN).map((problem) => formatProblem(style, 'error', problem));
  if (problems.length > MOST_SHOWN) shown.push(`and ${problems.length - MOST_SHOWN} more errors`);
  return shown.join('\n');
}
