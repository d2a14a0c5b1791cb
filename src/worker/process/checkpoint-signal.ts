import { constants } from 'node:os';
import { groupBy } from '../../common/collections.js';
import { type ProcessStat, readProc } from '../../common/processes.js';
import { listProcesses, membersOf, signalAll, type Tree } from './process-tree.js';

/** They catch signals only to die of them or to pass them on. */
const WRAPPER = /^(starter.*|apptainer|singularity|appinit|timeout)$/;
/** One that waits catches SIGINT of its own accord. */
const SHELL = /^(ba|da|z|k)?sh(-static)?$/;
/** It serves a container's files. */
const HELPER = /^(squashfuse|fuse)/;

/** `srun` turns most other signals into SIGKILL, and keeps SIGINT to itself. */
const PASSED_ON_BY_SRUN = ['SIGUSR1', 'SIGUSR2'];

/**
 * Signals the programs that are ready for it, which spares the shell and the rest of their pipeline. If none
 * is, it goes to the programs at work, and they end. Says whether it left out an `srun`, whose job step must
 * be signalled through Slurm.
 */
export function sendCheckpointSignal({ leader }: Tree, signal: NodeJS.Signals): boolean {
  const members = membersOf(leader, listProcesses()).filter(({ name }) => !HELPER.test(name));
  const children = groupBy(members, ({ parent }) => parent);
  const ready = new Set(members.filter((member) => member.name === 'srun' || isReadyFor(signal, member)));
  const hasReadyBelow = ({ pid }: ProcessStat): boolean =>
    (children.get(pid) ?? []).some((child) => ready.has(child) || hasReadyBelow(child));
  // A script that traps EXIT catches every signal, even this rare one, and dies of it.
  const isWrapper = (member: ProcessStat) =>
    WRAPPER.test(member.name) ||
    (signal === 'SIGINT' && SHELL.test(member.name)) ||
    isReadyFor('SIGSYS', member);
  const chosen =
    ready.size > 0
      ? [...ready].filter((member) => !isWrapper(member) || !hasReadyBelow(member))
      : members.filter(({ pid }) => !children.has(pid));
  const direct = chosen.filter(({ name }) => name !== 'srun' || PASSED_ON_BY_SRUN.includes(signal));
  signalAll(
    direct.map(({ pid }) => pid),
    signal,
  );
  return direct.length < chosen.length;
}

/** It has a handler, or blocks the signal in order to wait for it. */
function isReadyFor(signal: NodeJS.Signals, { pid }: ProcessStat): boolean {
  const bit = 1n << BigInt(constants.signals[signal] - 1);
  const masks = readProc(`${pid}/status`).matchAll(/^Sig(?:Cgt|Blk):\s*(\w+)/gm);
  return [...masks].some(([, mask]) => (BigInt(`0x${mask}`) & bit) !== 0n);
}
