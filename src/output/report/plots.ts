// Each metric of a sweep against each of its variables.

import { unique } from '../../common/collections.js';
import { shellAssignments, singleValuesOf, valueIn } from '../../common/values.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { earlierFilesOf } from '../earlier-versions.js';
import { clip } from '../style.js';
import { element, escapeMarkup } from './markup.js';
import type { Mean } from './means.js';
import { readingsOf } from './metrics.js';
import { ticksBetween } from './ticks.js';

const AREA = { left: 52, top: 10, width: 268, height: 150, below: 40 };
const [MOST_PLOTS, MOST_POINTS] = [24, 1000];
/** With more values than this, a variable needs a scale of numbers. */
const MOST_CATEGORIES = 12;

/** A command's value, or a mean. */
interface Measure {
  y: number;
  /** Of a mean: its standard deviation, which is drawn as a bar. */
  sd?: number;
  /** It is drawn hollow: a command that still runs or had earlier code, or a mean that lacks a trial. */
  isTentative: boolean;
}

interface Measured {
  values: Record<string, string>;
  measures: Map<string, Measure>;
}

interface Point extends Measure {
  x: string;
  title: string;
}

/** With `means`, those are drawn. Otherwise the successes and the running commands are. */
export function drawPlots(snapshot: Snapshot, means?: Mean[]): { metric: string; plots: string }[] {
  const measured =
    means?.map(measuresOfMean) ??
    snapshot.statuses.flatMap((status) => measuresOfCommand(snapshot, status) ?? []);
  const valueNames = unique(measured.flatMap(({ values }) => Object.keys(values)));
  const metrics = unique(measured.flatMap(({ measures }) => [...measures.keys()]));
  return metrics.flatMap((metric) => {
    const plots = valueNames.slice(0, Math.ceil(MOST_PLOTS / metrics.length)).map((variable) => {
      const points = measured.flatMap(({ values, measures }): Point | [] => {
        const [x, measure] = [valueIn(values, variable), measures.get(metric)];
        if (typeof x !== 'string' || !measure) return [];
        const spread = measure.sd === undefined ? '' : ` (sd ${Number(measure.sd.toPrecision(2))})`;
        return { ...measure, x, title: `${metric}=${measure.y}${spread} for ${shellAssignments(values)}` };
      });
      return drawPlot(points, variable, metric);
    });
    return plots.some(Boolean) ? { metric, plots: plots.join('') } : [];
  });
}

function measuresOfCommand(snapshot: Snapshot, status: CommandStatus): Measured | undefined {
  const readings =
    status.state === 'succeeded' || status.state === 'running' ? readingsOf(snapshot, status) : undefined;
  if (!readings) return undefined;
  const isTentative = status.state === 'running' || earlierFilesOf(snapshot, status).length > 0;
  const measures = [...readings].flatMap(([name, y]) =>
    typeof y === 'number' ? [[name, { y, isTentative }] as const] : [],
  );
  return { values: singleValuesOf(status.command), measures: new Map(measures) };
}

function measuresOfMean({ values, metrics, missing, earlier_files }: Mean): Measured {
  const isTentative = missing.length > 0 || earlier_files !== undefined;
  const measures = Object.entries(metrics).flatMap(([name, { mean, sd }]) =>
    mean === null ? [] : [[name, { y: mean, sd: sd ?? undefined, isTentative }] as const],
  );
  return { values, measures: new Map(measures) };
}

/** Empty if the variable does not vary, or has many values that are no numbers. */
function drawPlot(points: Point[], variable: string, metric: string): string {
  const values = unique(points.map(({ x }) => x));
  const isNumeric = values.every((value) => value.trim() !== '' && Number.isFinite(Number(value)));
  if (values.length < 2 || (values.length > MOST_CATEGORIES && !isNumeric)) return '';
  if (isNumeric) values.sort((a, b) => Number(a) - Number(b));
  const { left, top, width, height, below } = AREA;
  const up = scaleOf(
    points.flatMap(({ y, sd = 0 }) => [y - sd, y + sd]),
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
    ...drawn.map(({ x, y, sd, isTentative, title }, at) => {
      const cx = xOf(x) + (across ? 0 : (((at * 0.618) % 1) - 0.5) * Math.min(band / 2, 24));
      const bar = sd
        ? element('line', { class: 'spread', x1: cx, x2: cx, y1: up.place(y - sd), y2: up.place(y + sd) })
        : '';
      return (
        bar +
        element(
          'circle',
          { cx, cy: up.place(y), r: 3, ...(isTentative && { class: 'tentative' }) },
          element('title', {}, escapeMarkup(clip(title, 200))),
        )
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
