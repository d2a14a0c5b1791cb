// Under `--here` a pool's job is a step in the user's allocation, and takes its size from that.
import { largest } from '../common/collections.js';
import { mostCommandsOnNode } from '../settings/here.js';
import { firstToHold, fitsOn, type NodeSize } from '../settings/ranks.js';
import { type Request, roomOfNodes } from '../settings/requests.js';
import type { Given } from '../settings/table.js';
import { type JobSize, OWN_MEGABYTES } from './job-size.js';

/** What nodes have left for commands, beside a worker. */
export function withoutOwnMemory(nodes: NodeSize[]): NodeSize[] {
  const left = (megabytes: number) => Math.max(Math.ceil(megabytes / 2), megabytes - OWN_MEGABYTES.pool);
  return nodes.map((node) => ({ ...node, megabytes: left(node.megabytes) }));
}

export function largestNode(nodes: NodeSize[]): NodeSize {
  const most = (key: keyof NodeSize) => largest(nodes, (node) => node[key]);
  return { cpus: most('cpus'), megabytes: most('megabytes'), gpus: most('gpus') };
}

/** How many of the nodes the request takes. Infinite if they are not enough. */
export function nodesInAllocation(nodes: NodeSize[], request: Request): number {
  const fitsOne = nodes.some((node) => fitsOn(node, request));
  return fitsOne ? 1 : (firstToHold(nodes, request)?.length ?? Infinity);
}

export function sizeInAllocation(nodes: NodeSize[], given: Given, isWide: boolean): JobSize {
  const node = largestNode(nodes);
  const slots = isWide ? nodes.length : Math.min(mostCommandsOnNode(given) ?? node.cpus, node.cpus);
  const room = isWide
    ? roomOfNodes(nodes, slots)
    : { ...node, slots, usualCpus: Math.floor(node.cpus / slots) };
  return {
    room,
    workerRooms: isWide ? undefined : nodes,
    given: { cpus_per_task: node.cpus, procs: slots, nodes_count: nodes.length, mem: undefined },
  };
}
