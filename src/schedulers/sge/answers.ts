import { SchedulerError } from '../../common/errors.js';
import { loadXml } from '../../common/libraries.js';
import { type Reply, wordsOf } from '../transport.js';
import type { Answer, TaskReport } from '../types.js';

const QUOTA_EXIT = 25;

export function readSubmission(reply: Reply): Answer {
  const id = [...reply.stdout.matchAll(/^(\d+)(?:\.\d+-\d+:\d+)?\s*$/gm)].at(-1)?.[1];
  const words = wordsOf(reply);
  if (reply.exitCode === 0 && id) return { outcome: 'queued', receipt: { id }, remarks: reply.stderr };
  if (!reply.exitCode || /failed receiving gdi request|timeout/i.test(words)) {
    return { outcome: 'unknown', words };
  }
  if (reply.exitCode === QUOTA_EXIT || /only \d+ jobs are allowed/.test(words)) {
    return { outcome: 'quota', words };
  }
  if (/more than \d+ tasks/.test(words)) return { outcome: 'array_too_large', words };
  return {
    outcome: /unable to (send message to|contact) qmaster|commlib error/.test(words) ? 'passing' : 'refused',
    words,
  };
}

export interface Row {
  id: string;
  /** From 0. */
  index: number;
  name: string;
  report: TaskReport;
}

type Listing =
  { job_list?: { JB_job_number: string; JB_name: string; state: string; tasks?: string }[] } | undefined;

/** Reads `qstat -xml -g d`, which lists live jobs only. */
export function readQstat(xml: string): Row[] {
  const { XMLParser } = loadXml();
  const parser = new XMLParser({ parseTagValue: false, isArray: (name) => name === 'job_list' });
  const { job_info: root } = parser.parse(xml) as { job_info?: { queue_info: Listing; job_info: Listing } };
  if (!root) throw new SchedulerError(`qstat gave no list of jobs: ${xml.slice(0, 500)}`);
  return [...(root.queue_info?.job_list ?? []), ...(root.job_info?.job_list ?? [])].map((job) => ({
    id: job.JB_job_number,
    index: Number(job.tasks ?? 1) - 1,
    name: job.JB_name,
    report: toReport(job.state),
  }));
}

function toReport(state: string): TaskReport {
  if (state.includes('d')) return { phase: 'ending' };
  if (!state.includes('q')) return { phase: 'running' };
  return {
    phase: 'pending',
    waitReason: state.includes('E') ? 'ErrorState' : state.includes('h') ? 'Dependency' : 'Resources',
  };
}

/** Reads `qacct -j`. A limit that ended the job shows as failure 37, or as a kill when its time was up. */
export function readQacct(text: string, limitSeconds: (id: string) => number): Row[] {
  return text
    .split(/^=+$/m)
    .slice(1)
    .map((block) => {
      const field = (name: string) => new RegExp(`^${name} +(\\S+)`, 'm').exec(block)?.[1] ?? '';
      const [id, failed, status] = [field('jobnumber'), field('failed'), field('exit_status')];
      const limit = limitSeconds(id);
      const timeWasUp = limit > 0 && parseFloat(field('ru_wallclock')) >= limit - 1;
      const ending = status !== '0' && timeWasUp ? 'walltime' : failed === '37' ? 'out_of_memory' : undefined;
      const report: TaskReport = { phase: 'ended', ending, completed: failed === '0' && status === '0' };
      return { id, index: (Number(field('taskid')) || 1) - 1, name: field('jobname'), report };
    });
}
