import { byId } from '../../common/collections.js';
import { type CommandState, countStates } from '../../common/events.js';
import { loadDagre, type Point } from '../../common/libraries.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { stagesWith } from '../../plan/written-stages.js';
import { clip } from '../style.js';
import { element, escapeMarkup } from './markup.js';

const MOST_STAGES = 200;
const BOX = { height: 46, padding: 20, perCharacter: 7.2 };
const PAGE_WIDTH = 1080;
const WORST_FIRST: CommandState[] = [
  'failed',
  'running',
  'cancelled',
  'blocked',
  'pending',
  'left_out',
  'succeeded',
  'skipped',
  'stopped',
];

interface Box {
  id: string;
  after: string[];
  name: string;
  caption: string;
  state: CommandState;
}

/** From left to right if that fits the page, and also from top to bottom, for a narrow window. */
export function drawGraphs({ run: { plan }, statuses }: Snapshot): string {
  const stages = stagesWith(plan, statuses);
  if (stages.length > MOST_STAGES) {
    return element('p', {}, `With more than ${MOST_STAGES} stages, the graph is left out.`);
  }
  const boxes = stages.map(({ id, name, after, statuses: own }): Box => {
    const counts = countStates(own);
    const state = WORST_FIRST.find((each) => counts[each]) ?? 'pending';
    const share = counts[state] === own.length ? own.length : `${counts[state]} of ${own.length}`;
    const isUnread = state === 'pending' && own.some(({ command }) => command.list);
    return {
      id: String(id),
      after: after.map(String),
      name,
      state,
      caption: isUnread ? 'waiting for its list' : `${share} ${state}`,
    };
  });
  const [across, down] = [drawGraph(boxes, 'LR'), drawGraph(boxes, 'TB')];
  // Shrunk by more than this, it would be hard to read.
  const wide = across.width < 1.3 * PAGE_WIDTH || across.width < down.width ? across : down;
  return (
    element('div', { id: 'graph', class: 'wide' }, wide.svg) + element('div', { class: 'narrow' }, down.svg)
  );
}

function drawGraph(boxes: Box[], rankdir: 'LR' | 'TB'): { svg: string; width: number } {
  const { Graph, layout } = loadDagre();
  const graph = new Graph();
  graph.setGraph({ rankdir, nodesep: 14, ranksep: 30, marginx: 2, marginy: 2 });
  const widthOf = ({ name, caption }: Box) =>
    BOX.padding + BOX.perCharacter * Math.max(1.1 * clip(name, 24).length, caption.length);
  for (const box of boxes) graph.setNode(box.id, { width: widthOf(box), height: BOX.height });
  const ids = new Set(boxes.map(({ id }) => id));
  const links = boxes.flatMap(({ id, after }) =>
    after.flatMap((parent) => (ids.has(parent) ? { parent, id } : [])),
  );
  for (const { parent, id } of links) graph.setEdge(parent, id, {});
  layout(graph);

  const edges = links.map(({ parent, id }) =>
    element('path', { class: 'edge', d: pathThrough(graph.edge(parent, id).points) }),
  );
  const shapes = boxes.map((box) => {
    const centre = graph.node(box.id);
    const [x, y] = [centre.x - widthOf(box) / 2, centre.y - BOX.height / 2];
    return [
      element(
        'rect',
        { class: `box ${box.state}`, x, y, width: widthOf(box), height: BOX.height, rx: 6 },
        element('title', {}, escapeMarkup(box.name)),
      ),
      element('text', { class: 'name', x: x + 10, y: y + 19 }, escapeMarkup(clip(box.name, 24))),
      element('text', { x: x + 10, y: y + 36 }, box.caption),
    ].join('');
  });
  const { width, height } = graph.graph();
  const attributes = {
    role: 'img',
    'aria-label': 'The stages, and what each waits for',
    viewBox: `0 0 ${width} ${height}`,
    width,
  };
  return {
    width,
    svg: element(
      'svg',
      { ...attributes, style: `min-width: ${Math.round(width * 0.7)}px` },
      edges.join('') + shapes.join(''),
    ),
  };
}

/** With an arrow's head at its end. */
function pathThrough(points: Point[]): string {
  const [from, to] = [byId(points, points.length - 1), byId(points, points.length)];
  const angle = Math.atan2(to.y - from.y, to.x - from.x);
  const barb = (turn: number) => ({
    x: to.x - 7 * Math.cos(angle + turn),
    y: to.y - 7 * Math.sin(angle + turn),
  });
  const line = (some: Point[]) => `M${some.map(({ x, y }) => `${x.toFixed(1)} ${y.toFixed(1)}`).join('L')}`;
  return line(points) + line([barb(0.5), to, barb(-0.5)]);
}
