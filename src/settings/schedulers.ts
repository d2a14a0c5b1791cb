// What sets the kinds of scheduler apart, for the code that is not theirs.
import type { Settings } from './table.js';

type Choice = Pick<Settings, 'scheduler'>;

/** Nothing is submitted. The run goes on for as long as the slurmrunner that started it stays. */
export function isAttended({ scheduler }: Choice): boolean {
  return scheduler === 'local' || scheduler === 'here';
}

/** Whether a run's workers are inside a job of Slurm's. */
export function runsInSlurm({ scheduler }: Choice): boolean {
  return scheduler === 'slurm' || scheduler === 'here';
}
