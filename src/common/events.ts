import type { Problem } from './errors.js';

export type CommandState =
  | 'pending'
  | 'running'
  | 'succeeded'
  | 'skipped'
  | 'failed'
  | 'blocked'
  | 'cancelled'
  | 'stopped'
  | 'left_out';

export type RunState = 'planned' | 'pending' | 'running' | 'succeeded' | 'failed' | 'cancelled';

export type FailureReason =
  | 'exit'
  | 'signal'
  | 'timeout'
  | 'out_of_memory'
  | 'walltime'
  | 'cpu_limit'
  | 'node_failure'
  | 'setup'
  | 'missing_input'
  | 'missing_output'
  | 'half_file'
  | 'background'
  | 'race'
  | 'unreadable_list'
  | 'lost';

export function isDone({ state }: { state: CommandState }): boolean {
  return state === 'succeeded' || state === 'skipped';
}

export function isUnfinished({ state }: { state: CommandState }): boolean {
  return state === 'pending' || state === 'running';
}

/** What `resume` tries again. */
export function hasEndedBadly({ state }: { state: CommandState }): boolean {
  return state === 'failed' || state === 'blocked' || state === 'cancelled';
}

export type Stream = 'stdout' | 'stderr';

export type Counts = Partial<Record<CommandState, number>>;

export function countStates(commands: { state: CommandState }[]): Counts {
  const counts: Counts = {};
  for (const { state } of commands) counts[state] = (counts[state] ?? 0) + 1;
  return counts;
}

/** What a run tells programs and plugins, less the run directory that every event carries. */
export type EventBody =
  | { type: 'run_created'; commands: number }
  | { type: 'job_submitted'; name: string; id: string; script: string; scheduler: string }
  | { type: 'command_started'; id: number; command: string; node: string; log: string }
  | {
      type: 'command_ended';
      id: number;
      command: string;
      state: CommandState;
      reason?: FailureReason;
      exit_code: number | null;
      /** It will be tried again in place. */
      retrying: boolean;
    }
  | { type: 'progress'; counts: Counts }
  | { type: 'run_ended'; state: RunState; counts: Counts }
  | { type: 'notice'; message: string }
  | { type: 'warning'; message: string; problem?: Problem };

export type RunEvent = EventBody & { run: string };

export type Emit = (event: EventBody) => void;
