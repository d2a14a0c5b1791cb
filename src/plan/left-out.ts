// A row that `where` leaves out skips a stage, but not what that stage waits for.
import { byId } from '../common/collections.js';
import { type Edges, edgesOf } from './graph.js';
import type { StageDraft } from './types.js';

interface Graph {
  drafts: StageDraft[];
  edges: Edges[];
  /** Stage ids, each after all that it waits for. */
  order: number[];
}

/** Hands on the dependencies of the stages that left rows out, and drops those that have no command left. */
export function passOverLeftOut(graph: Graph): Graph {
  const { drafts, order } = graph;
  if (!drafts.some(({ leftOut }) => leftOut?.length)) return graph;
  const edges = [...graph.edges];
  const isEmpty = (id: number) => byId(drafts, id).commands.length === 0;
  for (const id of order) {
    const { barrier, named } = byId(edges, id);
    const skipped = named
      .flatMap(({ stages }) => stages)
      .filter((stage) => byId(drafts, stage).leftOut?.length)
      .map((stage) => byId(edges, stage));
    const inherited = skipped
      .flatMap((parent) => parent.named)
      .map((edge) => ({ ...edge, isInherited: true }));
    const byStages = new Map([...inherited, ...named].map((edge) => [edge.stages.join(), edge]));
    const behindEmpty = barrier.filter(isEmpty).flatMap((stage) => byId(edges, stage).all);
    edges[id - 1] = edgesOf(
      [...barrier, ...behindEmpty, ...skipped.flatMap((parent) => parent.barrier)],
      [...byStages.values()],
    );
  }

  const kept = drafts.flatMap((_, index) => (isEmpty(index + 1) ? [] : index + 1));
  const newIds = new Map(kept.map((id, index) => [id, index + 1]));
  const renumbered = (ids: number[]) => ids.flatMap((id) => newIds.get(id) ?? []);
  return {
    drafts: kept.map((id) => byId(drafts, id)),
    edges: kept
      .map((id) => byId(edges, id))
      .map(({ barrier, named }) =>
        edgesOf(
          renumbered(barrier),
          named.map((edge) => ({ ...edge, stages: renumbered(edge.stages) })),
        ),
      ),
    order: renumbered(order),
  };
}
