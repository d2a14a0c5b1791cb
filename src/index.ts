export { InputError, type Place, type Problem, SchedulerError, RecordError } from './common/errors.js';
export type { CommandState, Counts, FailureReason, RunEvent, RunState } from './common/events.js';
export { Group, type GroupOptions, type Selector, type Stage, type StageOptions } from './library/group.js';
export type { Controls, Options } from './library/options.js';
export {
  cancelRun,
  type InfileOptions,
  planRun,
  readRun,
  type ResumeChoices,
  resumeRun,
  submitRun,
  type UpdateChoices,
  updateRun,
  waitForRun,
} from './library/runs.js';
export type {
  AttemptStatus,
  CommandReport,
  FailureGroupReport,
  PoolReport,
  RunStatus,
} from './output/json.js';
export type { RerunReason, Submission } from './output/submission-json.js';
