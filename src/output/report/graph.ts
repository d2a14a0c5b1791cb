import { byId, idsOf, largest } from '../../common/collections.js';
import { type CommandState, countStates } from '../../common/events.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { clip } from '../style.js';
import { element, escapeMarkup } from './markup.js';

const MOST_STAGES = 500;
const BOX = { width: 200, height: 46, gapX: 50, gapY: 14 };
const WORST_FIRST: CommandState[] = [
  'failed',
  'running',
  'cancelled',
  'blocked',
  'pending',
  'succeeded',
  'skipped',
];

/** Stages from left to right, each in the column after the last of those that it waits for. */
export function drawGraph({ run: { plan }, statuses }: Snapshot): string {
  if (plan.stages.length > MOST_STAGES) {
    return element('p', {}, `With more than ${MOST_STAGES} stages, the graph is left out.`);
  }
  const cells = new Map<number, { column: number; x: number; y: number }>();
  const heights: number[] = [];
  const [edges, boxes]: [string[], string[]] = [[], []];

  for (const { id, name, after, commands } of plan.order.map((each) => byId(plan.stages, each))) {
    const parents = after.flatMap((parent) => cells.get(parent) ?? []);
    const column = largest(parents, (parent) => parent.column + 1);
    const row = heights[column] ?? 0;
    heights[column] = row + 1;
    const [x, y] = [column * (BOX.width + BOX.gapX) + 1, row * (BOX.height + BOX.gapY) + 1];
    cells.set(id, { column, x, y });
    for (const parent of parents) {
      const [fromX, fromY, toY] = [parent.x + BOX.width, parent.y + BOX.height / 2, y + BOX.height / 2];
      edges.push(
        element('path', {
          class: 'edge',
          d: `M${fromX} ${fromY}C${fromX + 30} ${fromY} ${x - 30} ${toY} ${x} ${toY}l-6 -4m6 4l-6 4`,
        }),
      );
    }

    const counts = countStates(idsOf(commands).map((each) => byId(statuses, each)));
    const state = WORST_FIRST.find((each) => counts[each]) ?? 'pending';
    const share = counts[state] === commands.count ? commands.count : `${counts[state]} of ${commands.count}`;
    boxes.push(
      element(
        'rect',
        { class: `box ${state}`, x, y, width: BOX.width, height: BOX.height, rx: 6 },
        element('title', {}, escapeMarkup(name)),
      ),
      element('text', { class: 'name', x: x + 10, y: y + 19 }, escapeMarkup(clip(name, 20))),
      element('text', { x: x + 10, y: y + 36 }, `${share} ${state}`),
    );
  }
  const size = {
    width: heights.length * (BOX.width + BOX.gapX),
    height: largest(heights, (rows) => rows) * (BOX.height + BOX.gapY),
  };
  return element(
    'svg',
    { id: 'graph', role: 'img', 'aria-label': 'The stages, and what each waits for', ...size },
    edges.join('') + boxes.join(''),
  );
}
