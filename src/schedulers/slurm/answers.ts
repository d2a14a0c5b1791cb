// What Slurm's commands print, in every release from 17.11 on.
import { fromRanges } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Ending } from '../../plan/types.js';
import { expandHosts } from '../../settings/hostlist.js';
import { NOT_FOUND, type Reply, wordsOf } from '../transport.js';
import type { Answer, TaskReport } from '../types.js';

const SUBMIT_ERRORS: [Exclude<Answer['outcome'], 'queued'>, RegExp][] = [
  [
    'unknown',
    /Socket timed out|Zero Bytes were transmitted|\((receive|send) failure\)|Unexpected (message received|missing socket error)|Connection reset/,
  ],
  ['quota', /(Max|Grp)SubmitJob|MaxJobCount|Resource temporarily unavailable/],
  [
    'passing',
    /\(connect failure\)|standby mode|Unable to create job record|Requested nodes are busy|Rate limit exceeded/i,
  ],
  ['array_too_large', /Invalid job array specification/],
  // From 23.02: a parent was forgotten since we looked. Looking again mends it.
  ['passing', /Job dependency problem/],
];

export function readSubmission(reply: Reply): Answer {
  const words = wordsOf(reply);
  if (reply.exitCode === 0) {
    const ids = [
      ...reply.stdout.matchAll(/^(?:Submitted batch job )?(\d+)(?:(?:;| on cluster )(\S+))?\s*$/gm),
    ];
    const [, id, cluster] = ids.at(-1) ?? [];
    // A banner's line may be a bare number too, and the queue knows better than a guess.
    return id && ids.length === 1
      ? { outcome: 'queued', receipt: { id, cluster }, remarks: reply.stderr }
      : { outcome: 'unknown', words };
  }
  if (reply.exitCode === undefined) return { outcome: 'unknown', words };
  const outcome =
    reply.exitCode === NOT_FOUND ? undefined : SUBMIT_ERRORS.find(([, pattern]) => pattern.test(words))?.[0];
  return { outcome: outcome ?? 'refused', words };
}

const ENDED: Record<string, Ending | undefined> = {
  COMPLETED: undefined,
  FAILED: undefined,
  REVOKED: undefined,
  CANCELLED: 'cancelled',
  TIMEOUT: 'walltime',
  DEADLINE: 'walltime',
  OUT_OF_MEMORY: 'out_of_memory',
  BOOT_FAIL: 'node_failure',
  NODE_FAIL: 'node_failure',
  PREEMPTED: 'node_failure',
};
const WAITING = [
  'PENDING',
  'REQUEUED',
  'REQUEUE_FED',
  'EXPEDITING',
  'REQUEUE_HOLD',
  'RESV_DEL_HOLD',
  'SPECIAL_EXIT',
];

/** A state that we do not know counts as live. */
function toReport(stateText: string, end: string, reason = ''): TaskReport {
  const state = stateText.split(/[ +]/)[0] ?? '';
  const doomed = reason === 'DependencyNeverSatisfied' ? 'dependency' : undefined;
  if (Object.hasOwn(ENDED, state)) {
    return {
      phase: 'ended',
      ending: doomed ?? ENDED[state],
      endedAt: Number(end) * 1000 || undefined,
      completed: state === 'COMPLETED',
    };
  }
  if (WAITING.includes(state)) {
    return { phase: 'pending', ending: doomed, waitReason: /HOLD|EXIT/.test(state) ? state : reason };
  }
  return { phase: state === 'COMPLETING' ? 'ending' : 'running' };
}

export interface Row {
  id: string;
  index: number;
  report: TaskReport;
  name: string;
  /** The working directory, and from squeue the script too. Either may hold a `|`, so they are not split. */
  paths: string;
}

export const SQUEUE_FORMAT = '%i|%T|%e|%r|%j|%Z|%o';
export const SACCT_FORMAT = 'JobID,State,End,JobName,WorkDir';

export function readSqueue(text: string): Row[] {
  return text.split('\n').flatMap((line) => {
    const [id = '', state = '', end = '', reason, name = '', ...paths] = line.split('|');
    return expand(id).map((task) => ({
      ...task,
      report: toReport(state, end, reason),
      name,
      paths: paths.join('|'),
    }));
  });
}

export function readSacct(text: string): Row[] {
  return text.split('\n').flatMap((line) => {
    const [id = '', state = '', end = '', name = '', ...paths] = line.split('|');
    return expand(id).map((task) => ({
      ...task,
      report: toReport(state, end),
      name,
      paths: paths.join('|'),
    }));
  });
}

/** `12`, `12_3`, or for tasks that never started `12_[4-9,11%2]`. Steps and headings give nothing. */
function expand(text: string): { id: string; index: number }[] {
  const [, id, ranges = '0'] = /^(\d+)(?:_\[?([\d,-]+)(?:%\d+)?\]?)?$/.exec(text.trim()) ?? [];
  return id === undefined ? [] : fromRanges(ranges).map((index) => ({ id, index }));
}

/** The steps of commands write to their logs, so a numbered one here is that of the workers. */
export const KERNEL_KILL = /Detected \d+ oom[-_]kill events? ?(\(s\) )?in (StepId=|step )\d+\.(batch|\d)/;

const LAST_WORDS: [Ending, RegExp][] = [
  ['out_of_memory', KERNEL_KILL],
  ['out_of_memory', /Exceeded (job|step) memory limit|exceeded memory limit/],
  ['walltime', /CANCELLED AT .* DUE TO TIME LIMIT/i],
  ['node_failure', /CANCELLED AT .* DUE TO (NODE FAILURE|PREEMPTION)/i],
  ['cancelled', /CANCELLED AT \S+ (DUE TO SIGNAL \w+ )?\*\*\*/i],
];

export function endingInOutput(tail: string): Ending | undefined {
  const sinceRequeue = tail.split(/DUE TO JOB REQUEUE/i).at(-1) ?? '';
  return LAST_WORDS.find(([, pattern]) => pattern.test(sinceRequeue))?.[0];
}

/** The first line is that of `each-node.sh`. What comes before it is from before a requeue. */
export function lostNodesInOutput(tail: string): string[] {
  const own = tail.split('slurmrunner: starting a worker on each node').at(-1) ?? '';
  const lines = own.matchAll(/^srun: error: (?:(\S+): tasks? [\d,-]+: |Node failure on (\S+))/gm);
  return [...lines].flatMap(([, ended, failed = '']) => tolerantly(() => expandHosts(ended ?? failed)) ?? []);
}

/** Before 22.05, a step of workers would keep its CPUs and memory from the steps of their commands. */
export function lacksOverlap(version = ''): boolean {
  return parseFloat(version.replace(/^\D*/, '')) < 22.05;
}
