// Why a command must run, or why its result cannot be vouched for, as data and in words.

const WORDS = {
  // The command has no result.
  new: () => 'not run before',
  unfinished: () => 'not succeeded yet',
  under_way: () => 'already queued or running',
  forced: () => 'forced',
  text: () => 'the text has changed',
  assignment: (name) => `${name} has changed`,
  values: () => 'a value has changed',
  // Its result is stale.
  setting: (name) => `the setting ${name} has changed`,
  other_files: (variable) => `$${variable} now names other files`,
  input: (file) => `${file} has changed`,
  new_match: (file) => `${file} is a new input`,
  lost_match: (file) => `${file} is no longer there to match`,
  new_prerequisite: (name) => `a command of ${name} is a new prerequisite`,
  newer_prerequisite: () => 'a prerequisite has run since',
  lost_prerequisite: () => 'a prerequisite has left the infile',
  prerequisite: () => 'a prerequisite runs',
  overwritten: (file) => `${file} was overwritten by another command`,
  edited_twice: (file) => `${file} was changed in place by a failed attempt too`,
  missing_output: (file) => `${file} is missing`,
  needed_output: (file) => `${file} is needed again`,
  lost_hand_edit: (file) => `its files must be made again, which loses your edit of ${file}`,
  // Nobody can tell whether its result holds.
  unrecorded: () => 'no files were recorded',
  earlier_release: () => 'an earlier release recorded fewer files',
  unobserved: () => 'it ran unobserved',
  taken_as_done: () => 'it was taken as done, and so not observed',
  no_observer: (why) => `it ran without the observer (${why})`,
  unseen_program: (name) => `the files of ${name} cannot be observed`,
  runs_elsewhere: (name) => `what ${name} starts cannot be observed`,
  in_container: () => 'a container cannot be observed',
  incomplete_log: () => 'it used too many files, or too long a path, to observe them all',
  unusable_name: (name) => `the name of ${name} is not UTF-8`,
  software: (name) => `${name} has changed`,
  variable: (name) => `$${name} differs`,
  unset_variable: (name) => `$${name} is no longer set`,
  gone_input: (file) => `the input ${file} is gone`,
  too_many_files: (folder) => `${folder} has too many files to check`,
  mixed_files: (glob) => `${glob} has too many files to tell whether one is lost`,
  possible_input: (file) => `${file} has changed, and may be an input`,
  leftover_input: (file) => `${file} seems to be the work of a command that has left the infile`,
  lost_append: (file) => `what it appended to ${file} is gone`,
  in_use: (file) => `${file} has changed, and a running command may be writing it`,
  old_output: (file) => `it went on from its old output ${file}`,
  possible_output: (file) => `it came across ${file}, which may be its old output`,
  partial_output: (file) => `it went on from ${file}, which an unfinished attempt had left`,
  unordered: (file) => `it shares ${file} with a command that may run at the same time`,
  // The user has changed what it made.
  edited_by_hand: (file) => `${file} was edited by hand`,
  deleted_intermediate: (file) => `${file} was deleted`,
} satisfies Record<string, (subject: string) => string>;

export type Cause = keyof typeof WORDS;

export interface Reason {
  cause: Cause;
  /** The file, setting, variable or jobname that it is about. */
  subject?: string;
}

/** By command id. */
export type Reasons = Map<number, Reason>;

const ABOUT_FILES: Cause[] = [
  'input',
  'new_match',
  'lost_match',
  'overwritten',
  'edited_twice',
  'missing_output',
  'needed_output',
  'lost_hand_edit',
  'gone_input',
  'too_many_files',
  'mixed_files',
  'possible_input',
  'leftover_input',
  'lost_append',
  'in_use',
  'old_output',
  'possible_output',
  'partial_output',
  'unordered',
];

/** The command only makes a file again as it was, so the results that rest on it stand. */
export function onlyRemakes(reason: Reason | undefined): boolean {
  return reason?.cause === 'missing_output' || reason?.cause === 'needed_output';
}

export function isAboutFile({ cause }: Reason): boolean {
  return ABOUT_FILES.includes(cause);
}

export function describeReason({ cause, subject = '' }: Reason): string {
  return WORDS[cause](subject);
}
