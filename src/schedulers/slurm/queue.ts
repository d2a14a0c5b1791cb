import { groupBy, unique } from '../../common/collections.js';
import { ask, failureOf, type Transport } from '../transport.js';
import type { JobQuery, JobReport, OutsideState } from '../types.js';
import { readSacct, readSqueue, type Row, SACCT_FORMAT, SQUEUE_FORMAT } from './answers.js';
import { queryCall } from './environment.js';

const SQUEUE = ['squeue', '--noheader', '--all', '--array', '--states=all', `--format=${SQUEUE_FORMAT}`];
const SACCT = ['sacct', '--noheader', '--parsable2', '--allocations', `--format=${SACCT_FORMAT}`];
const MOST_IDS = 5000;
/** Asked for a single job that it has forgotten, squeue fails with this. */
const UNKNOWN_ID = 'Invalid job id';

/** One squeue call for all of a cluster's jobs, and one sacct call if some have left the queue. */
export async function queryJobs(
  transport: Transport,
  jobs: JobQuery[],
  defaultCluster?: string,
): Promise<Map<number, JobReport>> {
  const reports = new Map<number, JobReport>();
  for (const [cluster, own] of groupBy(jobs, ({ receipt }) => (receipt ? receipt.cluster : defaultCluster))) {
    const users = `--user=${unique(own.map(({ user }) => user)).join(',')}`;
    const rows = await askSqueue(transport, own, users, cluster);
    const queued = groupBy(rows, ({ id }) => id);
    for (const job of own) {
      const hasScript = ({ paths }: Row) => paths.endsWith(`|${job.script}`);
      const id = job.receipt?.id ?? rows.findLast(hasScript)?.id;
      if (id === undefined) continue;
      // Ids come round again, so an id alone could be another job's.
      const tasks = (queued.get(id) ?? []).filter(
        (row) => hasScript(row) || (row.name === job.name && row.paths.startsWith(`${job.cwd}|`)),
      );
      reports.set(job.number, {
        receipt: { id, cluster },
        tasks: new Map(tasks.map(({ index, report }) => [index, report])),
      });
    }

    const gone = own.filter(
      (job) => job.receipt && (reports.get(job.number)?.tasks.size ?? 0) < job.tasks.length,
    );
    if (gone.length === 0) continue;
    const which =
      gone.length <= MOST_IDS
        ? [`--jobs=${gone.map(({ receipt }) => receipt?.id).join(',')}`]
        : [users, `--starttime=${dayBefore(gone)}`];
    const history = groupBy(await askSacct(transport, which, cluster), ({ id }) => id);
    for (const job of gone) {
      const { tasks } = reports.get(job.number) ?? {};
      for (const { index, report, name, paths } of history.get(job.receipt?.id ?? '') ?? []) {
        // Accounting lags: only the controller can say that a job is still live.
        if (name === job.name && paths === job.cwd && report.phase === 'ended' && !tasks?.has(index)) {
          tasks?.set(index, report);
        }
      }
    }
  }
  return reports;
}

function dayBefore([first]: JobQuery[]): string {
  return new Date((first?.time ?? Date.now()) - 86_400_000).toISOString().slice(0, 10);
}

/** Naming the jobs spares the controller a list of all the user's. */
async function askSqueue(
  transport: Transport,
  jobs: JobQuery[],
  users: string,
  cluster?: string,
): Promise<Row[]> {
  const ids = jobs.flatMap(({ receipt }) => receipt?.id ?? []);
  if (ids.length === jobs.length && ids.length <= MOST_IDS) {
    const reply = await transport.call(queryCall([...SQUEUE, users, `--jobs=${ids.join(',')}`], cluster));
    if (reply.exitCode === 0) return readSqueue(reply.stdout);
    // Only an answer without an error may show that a job is gone.
    if (!reply.stderr.includes(UNKNOWN_ID)) throw failureOf('squeue', reply);
  }
  return readSqueue(await ask(transport, queryCall([...SQUEUE, users], cluster)));
}

/** Many sites have no accounting, so a failure here only means that less is known. */
async function askSacct(transport: Transport, which: string[], cluster?: string): Promise<Row[]> {
  const reply = await transport.call({ ...queryCall([...SACCT, ...which], cluster), timeoutSeconds: 20 });
  return reply.exitCode === 0 ? readSacct(reply.stdout) : [];
}

export async function queryOutside(
  transport: Transport,
  ids: string[],
  cluster?: string,
): Promise<Map<string, OutsideState>> {
  const jobs = `--jobs=${unique(ids.map((id) => id.split('_')[0])).join(',')}`;
  const reply = await transport.call(queryCall([...SQUEUE, jobs], cluster));
  if (reply.exitCode !== 0 && !reply.stderr.includes(UNKNOWN_ID)) throw failureOf('squeue', reply);
  const queued = readSqueue(reply.stdout);
  const past = (await askSacct(transport, [jobs], cluster)).filter(
    (row) =>
      row.report.phase === 'ended' && !queued.some(({ id, index }) => id === row.id && index === row.index),
  );
  const stateOf = (wanted: string): OutsideState => {
    const reports = [...queued, ...past]
      .filter(({ id, index }) => wanted === id || wanted === `${id}_${index}`)
      .map(({ report }) => report);
    if (reports.some(({ phase, completed }) => phase === 'ended' && !completed)) return 'failed';
    if (reports.length === 0) return 'forgotten';
    return reports.every(({ completed }) => completed) ? 'succeeded' : 'open';
  };
  return new Map(ids.map((id) => [id, stateOf(id)]));
}
