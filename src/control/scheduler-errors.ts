// What we say and do when the scheduler refuses, or does not answer.
import { resolve } from 'node:path';
import { SchedulerError } from '../common/errors.js';
import { shellQuote } from '../common/shell.js';
import { canReadInfileAgain } from '../common/text-file.js';
import { pause } from '../common/time.js';
import { someOf } from '../common/words.js';
import { Ledger } from '../record/formats/ledger.js';
import { type Run } from '../record/formats/run.js';
import type { Session } from './session.js';

const MOST_RETRIES = 5;

export interface FailedCall {
  headline: string;
  /** The scheduler's own. */
  words: string;
}

/** Waits before the next try, ever longer, and gives up after a minute. */
export async function backOff(
  failedCall: FailedCall,
  retries: number,
  run: Run,
  session: Session,
): Promise<void> {
  session.signal.throwIfAborted();
  if (retries === MOST_RETRIES) throw submissionError(failedCall, run);
  const seconds = 2 ** retries;
  session.notice(
    `${failedCall.headline} (${failedCall.words.split('\n').at(-1)}). Looking again in ${seconds} s.`,
  );
  await pause(seconds * 1000, session.signal);
}

export function submissionError({ headline, words }: FailedCall, { paths, manifest }: Run): SchedulerError {
  const dir = shellQuote(paths.dir);
  const withEdits = canReadInfileAgain(manifest)
    ? ` --infile ${shellQuote(resolve(manifest.cwd, manifest.infile))}`
    : '';
  const queued = Ledger.read(paths).jobs.flatMap(({ name, receipt }) =>
    receipt ? `${name} (${receipt.id})` : [],
  );
  const lines = [
    `${headline}:`,
    words.replace(/^/gm, '  '),
    queued.length > 0 ? `Submitted so far: ${someOf(queued)}.` : 'No job of this run is known to be queued.',
    `To go on, with other settings as flags if need be: slurmrunner resume ${dir}${withEdits}`,
    ...(queued.length > 0 ? [`To give up: slurmrunner cancel ${dir}`] : []),
  ];
  return new SchedulerError(lines.join('\n'));
}
