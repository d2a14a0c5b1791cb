import type { Ending } from '../../plan/types.js';
import { type Reply, wordsOf } from '../transport.js';
import type { Answer, TaskReport } from '../types.js';
import type { Flavor } from './options.js';

const SUBMIT_ERRORS: [Exclude<Answer['outcome'], 'queued'>, RegExp][] = [
  ['quota', /would exceed|Maximum number of jobs/i],
  ['array_too_large', /Array job exceeds|Bad Job Array Request/i],
  ['passing', /cannot connect to server|Connection refused|Invalid Job Dependency|Unknown Job Id/i],
  ['unknown', /End of File|timed? ?out|Premature end|Connection reset|Communication failure/i],
];

export function readSubmission(reply: Reply): Answer {
  const id = [...reply.stdout.matchAll(/^(\d+(?:\[\])?(?:\.[\w.-]+)?)\s*$/gm)].at(-1)?.[1];
  if (reply.exitCode === 0 && id) return { outcome: 'queued', receipt: { id }, remarks: reply.stderr };
  const words = wordsOf(reply).replace(/\nusage:.*/s, '');
  if (!reply.exitCode) return { outcome: 'unknown', words };
  return { outcome: SUBMIT_ERRORS.find(([, pattern]) => pattern.test(words))?.[0] ?? 'refused', words };
}

export interface Row {
  /** The job's number, without the server, whose name may be printed short or long. */
  number: string;
  id: string;
  /** Undefined for a plain job, and for an array as a whole. */
  index?: number;
  name: string;
  output: string;
  report: TaskReport;
}

const ENDINGS: Record<Flavor, Record<string, Ending>> = {
  openpbs: {
    '-24': 'cpu_limit',
    '-25': 'cpu_limit',
    '-26': 'out_of_memory',
    '-27': 'out_of_memory',
    '-28': 'cpu_limit',
    '-29': 'walltime',
    '271': 'cancelled',
  },
  torque: { '-11': 'walltime', '-10': 'out_of_memory', '271': 'cancelled' },
};

/** Reads `qstat -f`, which both flavours print alike, with long values folded onto tab-indented lines. */
export function readQstat(text: string, flavor: Flavor): Row[] {
  return text
    .replaceAll('\n\t', '')
    .split(/^Job Id: */m)
    .slice(1)
    .map((block) => {
      const id = block.split('\n', 1)[0]?.trim() ?? '';
      const field = (name: string) => new RegExp(`^ +${name} = (.*)$`, 'im').exec(block)?.[1] ?? '';
      const index = /\[(\d+)\]/.exec(id)?.[1];
      return {
        number: numberOf(id),
        id: id.replace(/\[\d+\]/, '[]'),
        index: index === undefined ? undefined : Number(index),
        name: field('Job_Name'),
        output: field('Output_Path').replace(/\\(.)/g, '$1'),
        report: toReport(field, flavor),
      };
    });
}

export function numberOf(id: string): string {
  return /^\d+/.exec(id)?.[0] ?? id;
}

/** A job that was moved to another server stays in state M here, and only its substate shows its end. */
const MOVED_AND_FINISHED = 'M 92';

function toReport(field: (name: string) => string, flavor: Flavor): TaskReport {
  const [state, exit, comment] = [field('job_state'), field('exit_status'), field('comment')];
  if (/^[FXC]$/.test(state) || `${state} ${field('substate')}` === MOVED_AND_FINISHED) {
    const ending = ENDINGS[flavor][exit] ?? (Number(exit) < 0 ? 'node_failure' : undefined);
    return { phase: 'ended', ending, completed: exit === '0' };
  }
  if (state === 'H') return { phase: 'pending', waitReason: reasonForHold(field('Hold_Types'), comment) };
  if (/^[QWT]$/.test(state)) return { phase: 'pending', waitReason: state === 'W' ? 'BeginTime' : comment };
  return { phase: state === 'E' ? 'ending' : 'running' };
}

/** A system hold usually stands for a dependency. When it does not, the comment says so. */
function reasonForHold(holds: string, comment: string): string {
  if (/held/i.test(comment) && !/depend|held by/i.test(comment)) return comment;
  if (holds.includes('u')) return 'JobHeldUser';
  return /[op]/.test(holds) ? 'JobHeldAdmin' : 'Dependency';
}

export const KERNEL_KILL = /Cgroup mem(sw)? limit exceeded/;

export function endingInOutput(tail: string): Ending | undefined {
  if (KERNEL_KILL.test(tail)) return 'out_of_memory';
  const resource = /PBS: job killed: (\w+)/.exec(tail)?.[1];
  if (resource === 'ncpus' || resource === 'cput') return 'cpu_limit';
  return resource === 'walltime' ? 'walltime' : resource?.endsWith('mem') ? 'out_of_memory' : undefined;
}
