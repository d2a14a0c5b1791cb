import { readdirSync } from 'node:fs';
import { groupBy } from '../../common/collections.js';
import { type ProcessStat, readProc, readProcess } from '../../common/processes.js';
import { eventually } from '../../common/time.js';
import { writesTo } from './output-pipe.js';

const GRACE_MS = 4000;

/** Inherited by all that a shell starts, which is how a daemon that left its session is still found. */
export const TREE_VARIABLE = 'SLURMRUNNER_SHELL';

/** All that a session-leading shell has started. */
export interface Tree {
  leader: number;
  token: string;
  /** The pipe that takes its commands' output, as `/proc` names it. */
  pipe?: string;
}

export function listProcesses(): ProcessStat[] {
  const skipped = kernelThreads();
  return readdirSync('/proc')
    .filter((name) => /^\d/.test(name) && !skipped.has(name))
    .flatMap((name) => readProcess(Number(name)) ?? []);
}

/** They are most of a node's processes, and never ours. In a container, pid 2 is an ordinary process. */
function kernelThreads(): Set<string> {
  return new Set(readProc('2/comm') === 'kthreadd\n' ? readProc('2/task/2/children').split(' ') : []);
}

/** The leader's session and their descendants, without the leader. */
export function membersOf(leader: number, processes: ProcessStat[]): ProcessStat[] {
  const children = groupBy(processes, ({ parent }) => parent);
  const members = new Set(processes.filter(({ session }) => session === leader));
  for (const { pid } of members) for (const child of children.get(pid) ?? []) members.add(child);
  return [...members].filter(({ pid }) => pid !== leader);
}

/** Those that have left the session count if they still hold the output pipe. A daemon has let go of that too. */
export function findMembers(trees: Tree[], daemonsToo: boolean): number[] {
  const processes = listProcesses();
  const isDaemon = ({ pid }: ProcessStat) => {
    const environment = readProc(`${pid}/environ`);
    return trees.some(
      ({ leader, token }) => pid !== leader && environment.includes(`${TREE_VARIABLE}=${token}\0`),
    );
  };
  const members = [
    ...trees.flatMap(({ leader }) => membersOf(leader, processes)),
    ...trees.flatMap(({ pipe }) => (pipe ? processes.filter(({ pid }) => writesTo(pipe, pid)) : [])),
    ...(daemonsToo ? processes.filter(isDaemon) : []),
  ];
  return [...new Set(members.map(({ pid }) => pid))];
}

export function signalAll(pids: number[], signal: NodeJS.Signals): boolean {
  for (const pid of pids) {
    try {
      process.kill(pid, signal);
    } catch {
      // It has ended, or belongs to root.
    }
  }
  return pids.length > 0;
}

/** TERM, then KILL for what is left after a few seconds. */
export async function endTrees(trees: Tree[], daemonsToo = true): Promise<void> {
  const members = () => findMembers(trees, daemonsToo);
  const first = members();
  signalAll(first, 'SIGTERM');
  signalAll(first, 'SIGCONT');
  if (await eventually(() => members().length === 0, GRACE_MS)) return;
  await eventually(() => !signalAll(members(), 'SIGKILL'), GRACE_MS);
}

/** Gives what commands left in the background time to finish, then ends it. Says whether it had to. */
export async function endLeftovers(trees: Tree[], until?: AbortSignal): Promise<boolean> {
  const areGone = () => findMembers(trees, false).length === 0;
  if (await eventually(areGone, until ? Infinity : GRACE_MS, until)) return false;
  await endTrees(trees, false);
  return true;
}
