import { byId, groupBy, largest } from '../../common/collections.js';
import { withValues } from '../../common/values.js';
import { describeDuration, inNaturalOrder } from '../../common/words.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { writtenIdOf } from '../../plan/written-stages.js';
import { isAttended } from '../../settings/schedulers.js';
import { clip } from '../style.js';
import { element, escapeMarkup } from './markup.js';
import { timeTicks } from './ticks.js';

const [LABELS, PLOT, TOP] = [110, 970, 24];
const COLOURS = 8;
const MOST_NODES = 100;
const MOST_LANES = 16;
/** Beyond this, bars that touch are drawn as one, so that the page stays light. */
const MOST_BARS = 3000;

interface Bar {
  node: string;
  from: number;
  to: number;
  /** The colour of its stage, unless it did not end well. */
  kind: 'queued' | 'failed' | 'cancelled' | ReturnType<typeof colourOf>;
  title: string;
}

/** A class of the page's style. */
export function colourOf(stage: number): `stage-${number}` {
  return `stage-${(stage - 1) % COLOURS}`;
}

/** Every attempt on its node, below the time that its job spent in the queue. */
export function drawTimeline(snapshot: Snapshot): string {
  const bars = barsOf(snapshot).sort((a, b) => a.from - b.from);
  if (bars.length === 0) return element('p', {}, 'No command has started.');
  const start = byId(bars, 1).from;
  const span = Math.max(largest(bars, ({ to }) => to) - start, 1);
  const x = (time: number) => LABELS + ((time - start) / span) * PLOT;

  const nodes = [...groupBy(bars, ({ node }) => node)].sort(([a], [b]) => inNaturalOrder(a, b));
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
  const ticks = timeTicks(span / 1000).map(({ seconds, label }) => {
    const at = x(start + seconds * 1000);
    const anchor = at > LABELS + PLOT - 20 ? 'end' : 'middle';
    return (
      element('line', { class: 'rule', x1: at, x2: at, y1: TOP - 4, y2: y }) +
      element('text', { class: 'tick', x: at, y: 14, 'text-anchor': anchor }, label)
    );
  });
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

function barsOf({ run, statuses, tasks, histories }: Snapshot): Bar[] {
  const attempts = statuses.flatMap(({ command, state, attempts: own }) =>
    own.map(({ node, start, end }): Bar => {
      const running = !end && state === 'running';
      const wasStopped = end ? end.outcome === 'interrupted' || end.isStopped : !running;
      // One that was cut short has failed only if that ended the command, as a kill for memory does.
      const hasFailed =
        (end?.outcome === 'failed' && !end.isStopped) || (state === 'failed' && start === own.at(-1)?.start);
      const kind = hasFailed
        ? 'failed'
        : wasStopped
          ? 'cancelled'
          : colourOf(writtenIdOf(run.plan, command.stage));
      return {
        node,
        from: start.time,
        to: end?.time ?? (running ? Date.now() : start.time),
        kind,
        title: `${command.id}: ${clip(withValues(command), 100)}`,
      };
    }),
  );
  const waits = tasks.flatMap(({ job, batch, journalFile }): Bar[] => {
    const journalFiles = job.pool ? [journalFile] : byId(histories, batch).journalFiles;
    const header = journalFiles.find((each) => each?.header?.job === job.number)?.header;
    if (!header || isAttended(job)) return [];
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
  return kinds.flatMap(([, alike]) => {
    const joined: Bar[] = [];
    for (const bar of alike) {
      const last = joined.at(-1);
      if (last && bar.from <= last.to + gap) {
        Object.assign(last, { to: Math.max(last.to, bar.to), title: 'several' });
      } else joined.push({ ...bar });
    }
    return joined;
  });
}
