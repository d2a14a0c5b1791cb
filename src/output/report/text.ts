import { shellQuote } from '../../common/shell.js';
import { describeDuration } from '../../common/words.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { formatSize } from '../../settings/units.js';
import { formatHeadline } from '../status.js';
import { clip, printable, type Style, suggestion, table } from '../style.js';
import { HEADROOM } from './advice.js';
import type { Amounts, StageUsage } from './measurements.js';
import { ownColumns, rowsOf } from './metrics.js';

const SHOW: Record<keyof Amounts, (amount: number) => string> = {
  cpus: String,
  megabytes: formatSize,
  seconds: describeDuration,
};

export const MEASURES = Object.keys(SHOW) as (keyof Amounts)[];

export function usedOfRequested({ command: { used, given } }: StageUsage, key: keyof Amounts): string {
  return [used[key], given[key]].map((amount) => (amount === null ? '-' : SHOW[key](amount))).join(' / ');
}

/** Comments and directives only, so that all of it can be pasted into an infile. */
export function formatAdvice(infile: string, stages: StageUsage[]): string {
  const blocks = stages.map(({ name, line, advice, note }) =>
    [`# ${clip(name, 40)} (${clip(infile, 100)}:${line})${note ? `: ${note}` : ''}`, ...advice].join('\n'),
  );
  return blocks.join('\n\n');
}

export function formatReport(style: Style, snapshot: Snapshot, stages: StageUsage[]): string {
  const rows = stages.map((stage) => [
    stage.id,
    clip(stage.name, 20),
    stage.concurrent,
    ...MEASURES.map((key) => usedOfRequested(stage, key)),
  ]);
  const sections = [
    formatHeadline(style, snapshot),
    `Used / given, for one command:\n${table(style, [['Stage', 'Name', 'At once', 'CPUs', 'Memory', 'Time'], ...rows])}`,
    `For the next run, above each stage's first command, in place of what you have:\n\n${formatAdvice(snapshot.run.manifest.infile, stages)}`,
  ];
  const [metric] = ownColumns(rowsOf(snapshot)).metrics;
  if (metric) {
    sections.push(
      `For the best: ${suggestion('report', snapshot.run.paths.dir)} --sort ${shellQuote(printable(metric))} --top 5`,
    );
  }
  if (stages.some(({ advice }) => advice.length > 0)) {
    sections.push(style.paint.dim(HEADROOM.replaceAll(/(?<=time\.|memory,) /g, '\n')));
  }
  return sections.join('\n\n');
}
