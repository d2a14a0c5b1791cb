// A wide job is one whose commands have ranks on several nodes. It has one worker, which gives each command whole nodes.
import { largest } from '../common/collections.js';
import { nodesFor, type NodeSize } from '../settings/ranks.js';
import { type Request, roomOfNodes } from '../settings/requests.js';
import type { Given } from '../settings/table.js';
import { type JobSize, jobSize, roomAsSet } from './job-size.js';

/**
 * The size of the nodes that a stage's jobs get: what its settings say where it asks for several, and otherwise the
 * size of the `usual` node of its partition.
 */
export function nodeOfStage(given: Given, usual?: NodeSize): NodeSize {
  const set = (given.nodes_count ?? 1) > 1 ? roomAsSet(given) : {};
  return {
    cpus: set.cpus ?? usual?.cpus ?? Infinity,
    megabytes: set.megabytes ?? usual?.megabytes ?? 0,
    gpus: set.gpus ?? usual?.gpus ?? Infinity,
  };
}

export function wideJobSize(
  requests: Request[],
  given: Given,
  node: NodeSize,
  kind: 'batch' | 'pool',
): JobSize {
  const isSet = (given.nodes_count ?? 1) > 1;
  const count = given.nodes_count ?? largest(requests, (request) => nodesFor(request, node));
  // Each command of such a batch has all the nodes in turn. Elsewhere each takes as few as it needs.
  const usesAll = isSet && kind === 'batch';
  const spreadOf = (request: Request) => (usesAll ? count : Math.min(count, nodesFor(request, node)));
  // What was set for jobs of one node gives way to what these commands state.
  const unset = { cpus_per_task: undefined, ...(requests.some(({ gpus }) => gpus) && { gpus: undefined }) };
  const ofNode = jobSize(
    requests.map((request) => partOnOneNode(request, spreadOf(request))),
    { ...given, ...(!isSet && unset), nodes_count: count, procs: 1 },
    kind,
  );
  const { cpus, megabytes, gpus } = ofNode.room;
  const slots =
    usesAll || (given.serial && kind === 'batch')
      ? 1
      : Math.min(count, given.procs ?? count, requests.length);
  return {
    room: roomOfNodes(Array<NodeSize>(count).fill({ cpus, megabytes, gpus }), slots),
    given: { ...(!isSet && unset), ...ofNode.given, nodes_count: count, procs: slots },
  };
}

/** What the fullest node must have, when the request's ranks are spread over so many. */
function partOnOneNode(request: Request, nodes: number): Request {
  const { ranks = 1, cpus, megabytes, gpus } = request;
  const partOf = (amount?: number) => amount && Math.ceil((amount * Math.ceil(ranks / nodes)) / ranks);
  return { ...request, cpus: partOf(cpus), megabytes: partOf(megabytes), gpus: partOf(gpus) };
}
