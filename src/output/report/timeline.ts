import { byId, groupBy, largest } from '../../common/collections.js';
import { describeDuration } from '../../common/words.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { clip } from '../style.js';
import { element, escapeMarkup } from './markup.js';

const [LABELS, PLOT, TOP] = [110, 970, 24];
const MOST_NODES = 100;
const MOST_LANES = 16;
/** Beyond this, bars that touch are drawn as one, so that the page stays light. */
const MOST_BARS = 3000;

interface Bar {
  node: string;
  from: number;
  to: number;
  kind: 'queued' | 'succeeded' | 'failed' | 'running';
  title: string;
}

/** Every attempt on its node, below the time that its job spent in the queue. */
export function drawTimeline(snapshot: Snapshot): string {
  const bars = barsOf(snapshot).sort((a, b) => a.from - b.from);
  if (bars.length === 0) return element('p', {}, 'No command has started.');
  const start = byId(bars, 1).from;
  const span = Math.max(largest(bars, ({ to }) => to) - start, 1);
  const x = (time: number) => LABELS + ((time - start) / span) * PLOT;

  const nodes = [...groupBy(bars, ({ node }) => node)].sort(([a], [b]) =>
    a.localeCompare(b, 'en', { numeric: true }),
  );
  const rest = nodes.splice(MOST_NODES);
  if (rest.length > 0) {
    nodes.push([`${rest.length} more nodes`, rest.flatMap(([, own]) => own).sort((a, b) => a.from - b.from)]);
  }
  const height = nodes.length > 20 ? 4 : 11;

  let y = TOP;
  const shapes = nodes.flatMap(([node, own]) => {
    const drawn = [
      element('line', { class: 'rule', x1: 0, x2: LABELS + PLOT, y1: y, y2: y }),
      element('text', { x: 0, y: y + 15 }, escapeMarkup(clip(node, 20))),
    ];
    const top = y;
    y += 4;
    const queue = merged(
      own.filter(({ kind }) => kind === 'queued'),
      0,
    );
    for (const chain of [
      ...(queue.length > 0 ? [queue] : []),
      ...lanesOf(own.filter(({ kind }) => kind !== 'queued')),
    ]) {
      for (const { from, to, kind, title } of bars.length > MOST_BARS ? merged(chain, span / PLOT) : chain) {
        const box = {
          class: kind,
          x: x(from),
          y,
          width: Math.max(x(to) - x(from) - 0.5, 1.5),
          height: height - 1,
        };
        drawn.push(element('rect', box, element('title', {}, escapeMarkup(title))));
      }
      y += height;
    }
    y = Math.max(y + 4, top + 22);
    return drawn;
  });
  const ticks = [0, 1, 2, 3, 4, 5].map((step) =>
    element(
      'text',
      {
        x: LABELS + (step * PLOT) / 5,
        y: 14,
        'text-anchor': step === 0 ? 'start' : step === 5 ? 'end' : 'middle',
      },
      describeDuration((span * step) / 5000),
    ),
  );
  return element(
    'svg',
    {
      id: 'timeline',
      role: 'img',
      'aria-label': 'Commands over time, by node',
      viewBox: `0 0 ${LABELS + PLOT} ${y}`,
    },
    ticks.join('') + shapes.join(''),
  );
}

function barsOf({ statuses, tasks, histories }: Snapshot): Bar[] {
  const attempts = statuses.flatMap(({ command, state, attempts: own }) =>
    own.map(({ node, start, end }): Bar => {
      const running = !end && state === 'running';
      const kind = running
        ? 'running'
        : end?.outcome === 'succeeded' || end?.outcome === 'skipped'
          ? 'succeeded'
          : 'failed';
      return {
        node,
        from: start.time,
        to: end?.time ?? (running ? Date.now() : start.time),
        kind,
        title: `${command.id}: ${clip(command.text, 100)}`,
      };
    }),
  );
  const waits = tasks.flatMap(({ job, batch, journalFile }): Bar[] => {
    const journalFiles = job.pool ? [journalFile] : byId(histories, batch).journalFiles;
    const header = journalFiles.find((each) => each?.header?.job === job.number)?.header;
    if (!header || job.scheduler === 'local') return [];
    return [
      {
        node: header.node,
        from: job.time,
        to: header.time,
        kind: 'queued',
        title: `${job.name} waited ${describeDuration(Math.max(0, header.time - job.time) / 1000)}`,
      },
    ];
  });
  return [...waits, ...attempts];
}

/** Each bar goes into the first chain that is free, or the one that is free soonest. */
function lanesOf(bars: Bar[]): Bar[][] {
  const chains: Bar[][] = [];
  const endOf = (chain: Bar[]) => chain.at(-1)?.to ?? 0;
  for (const bar of bars) {
    const chain =
      chains.find((each) => endOf(each) <= bar.from) ??
      (chains.length < MOST_LANES ? undefined : chains.reduce((a, b) => (endOf(b) < endOf(a) ? b : a)));
    if (chain) chain.push(bar);
    else chains.push([bar]);
  }
  return chains;
}

/** Joins bars of a kind that are less than `gap` apart. Failures come last, so that they are drawn on top. */
function merged(bars: Bar[], gap: number): Bar[] {
  const kinds = [...groupBy(bars, ({ kind }) => kind)].sort(
    ([a], [b]) => Number(a === 'failed') - Number(b === 'failed'),
  );
  return kinds.flatMap(([kind, alike]) => {
    const joined: Bar[] = [];
    for (const bar of alike) {
      const last = joined.at(-1);
      if (last && bar.from <= last.to + gap) {
        Object.assign(last, { to: Math.max(last.to, bar.to), title: `several, ${kind}` });
      } else joined.push({ ...bar });
    }
    return joined;
  });
}
