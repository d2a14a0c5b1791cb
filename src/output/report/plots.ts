// Each metric of a sweep against each of its variables.

import { unique } from '../../common/collections.js';
import { shellAssignments, valueIn } from '../../common/values.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { clip } from '../style.js';
import { element, escapeMarkup } from './markup.js';
import { metricsOf, ownColumns } from './metrics.js';
import { ticksBetween } from './ticks.js';

const AREA = { left: 52, top: 10, width: 268, height: 150, below: 40 };
const [MOST_PLOTS, MOST_POINTS] = [24, 1000];
/** With more values than this, a variable needs a scale of numbers. */
const MOST_CATEGORIES = 12;

interface Point {
  x: string;
  y: number;
  title: string;
}

/** Only successes are drawn. */
export function drawPlots(snapshot: Snapshot): { metric: string; plots: string }[] {
  const measured = snapshot.statuses.flatMap((status) => {
    const metrics = status.state === 'succeeded' && metricsOf(snapshot, status);
    return metrics ? { snapshot, status, metrics } : [];
  });
  const { valueNames, metrics } = ownColumns(measured);
  return metrics.flatMap((metric) => {
    const plots = valueNames.slice(0, Math.ceil(MOST_PLOTS / metrics.length)).map((variable) => {
      const points = measured.flatMap(({ status: { command }, metrics: { [metric]: y } }): Point | [] => {
        const x = valueIn(command.values, variable);
        return typeof x === 'string' && typeof y === 'number'
          ? { x, y, title: `${metric}=${y} for ${shellAssignments(command.values ?? {})}` }
          : [];
      });
      return drawPlot(points, variable, metric);
    });
    return plots.some(Boolean) ? { metric, plots: plots.join('') } : [];
  });
}

/** Empty if the variable does not vary, or has many values that are no numbers. */
function drawPlot(points: Point[], variable: string, metric: string): string {
  const values = unique(points.map(({ x }) => x));
  const isNumeric = values.every((value) => value.trim() !== '' && Number.isFinite(Number(value)));
  if (values.length < 2 || (values.length > MOST_CATEGORIES && !isNumeric)) return '';
  if (isNumeric) values.sort((a, b) => Number(a) - Number(b));
  const { left, top, width, height, below } = AREA;
  const up = scaleOf(
    points.map(({ y }) => y),
    top + height,
    top,
  );
  const across =
    values.length > MOST_CATEGORIES ? scaleOf(values.map(Number), left, left + width) : undefined;
  const band = width / values.length;
  const xOf = (value: string) => across?.place(Number(value)) ?? left + band * (values.indexOf(value) + 0.5);
  const text = (x: number, y: number, anchor: string, words: string) =>
    element('text', { x, y, 'text-anchor': anchor }, escapeMarkup(words));

  // The lowest and the highest are always among those that are drawn.
  const sorted = points.toSorted((a, b) => a.y - b.y);
  const step = Math.ceil(sorted.length / MOST_POINTS);
  const drawn = sorted.filter((_, at) => at % step === 0 || at === sorted.length - 1);
  const shapes = [
    ...up.ticks.map(
      (tick) =>
        element('line', {
          class: 'rule',
          x1: left,
          x2: left + width,
          y1: up.place(tick),
          y2: up.place(tick),
        }) + text(left - 6, up.place(tick) + 4, 'end', String(tick)),
    ),
    ...(across?.ticks.map(String) ?? values).map((value) =>
      text(xOf(value), top + height + 16, 'middle', across ? value : value.slice(0, band / 6)),
    ),
    text(left + width / 2, top + height + 34, 'middle', variable),
    ...drawn.map(({ x, y, title }, at) => {
      const aside = across ? 0 : (((at * 0.618) % 1) - 0.5) * Math.min(band / 2, 24);
      return element(
        'circle',
        { cx: xOf(x) + aside, cy: up.place(y), r: 3 },
        element('title', {}, escapeMarkup(clip(title, 200))),
      );
    }),
  ];
  const size = { width: left + width + 10, height: top + height + below };
  return element(
    'svg',
    {
      class: 'plot',
      role: 'img',
      'aria-label': `${metric} against ${variable}`,
      viewBox: `0 0 ${size.width} ${size.height}`,
      width: size.width,
    },
    shapes.join(''),
  );
}

function scaleOf(
  numbers: number[],
  from: number,
  to: number,
): { ticks: number[]; place: (value: number) => number } {
  const [least, most] = [numbers.reduce((a, b) => Math.min(a, b)), numbers.reduce((a, b) => Math.max(a, b))];
  const margin = (most - least) / 20 || Math.abs(most) / 10 || 1;
  const [low, high] = [least - margin, most + margin];
  return {
    ticks: ticksBetween(low, high),
    place: (value) => from + ((value - low) / (high - low)) * (to - from),
  };
}
