// Why a command must run, as data and in words.

export type Cause =
  | 'new'
  | 'unfinished'
  | 'under_way'
  | 'forced'
  | 'text'
  | 'values'
  | 'setting'
  | 'input'
  | 'new_match'
  | 'lost_match'
  | 'new_prerequisite'
  | 'lost_prerequisite'
  | 'prerequisite'
  | 'missing_output'
  | 'needed_output';

export interface Reason {
  cause: Cause;
  /** The file, the setting or the jobname that it is about. */
  subject?: string;
}

/** By command id. */
export type Reasons = Map<number, Reason>;

const WORDS: Record<Cause, (subject: string) => string> = {
  new: () => 'not run before',
  unfinished: () => 'not succeeded yet',
  under_way: () => 'already queued or running',
  forced: () => 'forced',
  text: () => 'the text has changed',
  values: () => 'a value has changed',
  setting: (name) => `the setting ${name} has changed`,
  input: (file) => `${file} has changed`,
  new_match: (file) => `${file} is a new input`,
  lost_match: (file) => `${file} is no longer there to match`,
  new_prerequisite: (name) => `a command of ${name} is a new prerequisite`,
  lost_prerequisite: () => 'a prerequisite has left the infile',
  prerequisite: () => 'a prerequisite runs',
  missing_output: (file) => `${file} is missing`,
  needed_output: (file) => `${file} is needed again`,
};

/** It makes a file again as it was, so what rests on it stands. */
export function onlyRemakes(reason: Reason | undefined): boolean {
  return reason?.cause === 'missing_output' || reason?.cause === 'needed_output';
}

export function isAboutFile({ cause }: Reason): boolean {
  return ['input', 'new_match', 'lost_match', 'missing_output', 'needed_output'].includes(cause);
}

export function describeReason({ cause, subject = '' }: Reason): string {
  return WORDS[cause](subject);
}
