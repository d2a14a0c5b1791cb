// What each verb does about each thing that `check` can find.
import type { Cause } from '../common/reasons.js';

/**
 * - `update` and `resume` are the commands of those names.
 * - `borrow` takes a result from another infile. It also stands in for `resume`, and for the reading of a late list,
 *   when a result comes from outside the plan.
 * - `skip` is `skip_existing`, which skips a command only if nothing says `run`.
 */
export type Verb = 'update' | 'resume' | 'borrow' | 'skip';

/**
 * - `run`: the result is stale. The command runs, and so do its dependants.
 * - `remake`: the command runs, and its dependants keep their results.
 * - `warn`: the result is stale, and is kept with a warning.
 * - `unknown`: the result is kept, and named as one that cannot be vouched for.
 * - `tell`: the result is kept, and the user is reminded of what they did to its files.
 * - `refuse`: nothing runs, and the user gets an error.
 */
export type Action = 'run' | 'remake' | 'warn' | 'unknown' | 'tell' | 'refuse' | 'ignore';

// prettier-ignore
const POLICY: Record<Cause, [update: Action, resume: Action, borrow: Action, skip: Action]> = {
  //                     update     resume     borrow     skip
  new:                  ['run',     'run',     'run',     'ignore'],
  unfinished:           ['run',     'run',     'run',     'ignore'],
  under_way:            ['run',     'run',     'run',     'ignore'],
  forced:               ['run',     'run',     'run',     'run'   ],
  text:                 ['run',     'run',     'run',     'run'   ],
  assignment:           ['run',     'run',     'run',     'run'   ],
  values:               ['run',     'run',     'run',     'run'   ],
  prerequisite:         ['run',     'run',     'run',     'run'   ],
  new_prerequisite:     ['run',     'run',     'run',     'run'   ],
  newer_prerequisite:   ['run',     'warn',    'run',     'ignore'],
  lost_prerequisite:    ['run',     'warn',    'run',     'run'   ],
  setting:              ['run',     'warn',    'run',     'run'   ],
  other_files:          ['run',     'warn',    'run',     'run'   ],
  input:                ['run',     'warn',    'run',     'run'   ],
  new_match:            ['run',     'warn',    'run',     'run'   ],
  lost_match:           ['run',     'warn',    'run',     'run'   ],
  overwritten:          ['run',     'warn',    'run',     'run'   ],
  edited_twice:         ['run',     'warn',    'run',     'run'   ],
  lost_hand_edit:       ['run',     'warn',    'run',     'run'   ],
  missing_output:       ['remake',  'warn',    'run',     'ignore'],
  needed_output:        ['remake',  'remake',  'run',     'ignore'],
  unset_variable:       ['refuse',  'ignore',  'ignore',  'ignore'],
  variable:             ['unknown', 'ignore',  'unknown', 'ignore'],
  earlier_release:      ['unknown', 'ignore',  'unknown', 'ignore'],
  unrecorded:           ['unknown', 'ignore',  'run',     'ignore'],
  unobserved:           ['unknown', 'ignore',  'unknown', 'ignore'],
  taken_as_done:        ['unknown', 'ignore',  'unknown', 'ignore'],
  no_observer:          ['unknown', 'ignore',  'unknown', 'ignore'],
  unseen_program:       ['unknown', 'ignore',  'unknown', 'ignore'],
  runs_elsewhere:       ['unknown', 'ignore',  'unknown', 'ignore'],
  in_container:         ['unknown', 'ignore',  'unknown', 'ignore'],
  incomplete_log:       ['unknown', 'ignore',  'unknown', 'ignore'],
  unusable_name:        ['unknown', 'ignore',  'unknown', 'ignore'],
  software:             ['unknown', 'ignore',  'unknown', 'ignore'],
  gone_input:           ['unknown', 'ignore',  'run',     'ignore'],
  too_many_files:       ['unknown', 'ignore',  'run',     'ignore'],
  mixed_files:          ['unknown', 'ignore',  'run',     'ignore'],
  possible_input:       ['unknown', 'ignore',  'run',     'ignore'],
  leftover_input:       ['unknown', 'ignore',  'unknown', 'ignore'],
  lost_append:          ['unknown', 'ignore',  'run',     'ignore'],
  in_use:               ['unknown', 'ignore',  'run',     'ignore'],
  old_output:           ['unknown', 'ignore',  'run',     'ignore'],
  possible_output:      ['unknown', 'ignore',  'run',     'ignore'],
  partial_output:       ['unknown', 'ignore',  'run',     'ignore'],
  unordered:            ['unknown', 'ignore',  'run',     'ignore'],
  edited_by_hand:       ['tell',    'ignore',  'run',     'ignore'],
  deleted_intermediate: ['tell',    'ignore',  'run',     'ignore'],
};

export function actionFor(verb: Verb, cause: Cause): Action {
  const [update, resume, borrow, skip] = POLICY[cause];
  return { update, resume, borrow, skip }[verb];
}
