// What only the observer knows a result to rest on, besides its files: the names that it looked for in vain, the links that
// it followed, the folders that it listed, sets of very many files, and its software.
import type { Reason } from '../common/reasons.js';
import type { CommandOptions } from '../settings/command-options.js';
import type { Case } from './facts.js';
import type { Write } from './file-history.js';
import { changesOfListing, changesOfSet } from './listings-and-sets.js';
import { isOfThePipeline } from './new-inputs.js';

export function* changedObservedInputs(subject: Case): Iterable<Reason> {
  const { command, record, matching, history, now } = subject;
  const { missed } = record;
  const areThere = () => missed.filter((name) => now.exists(now.pathOf(name)));
  for (const name of missed.length > 0 ? matching.once(missed, areThere) : []) {
    if (!isOfThePipeline(now.pathOf(name), subject)) yield { cause: 'new_match', subject: name };
  }
  for (const [name, target] of record.links) {
    const path = now.pathOf(name);
    const isOwnOrLater = (write: Write) =>
      ['same', 'after'].includes(matching.relationOf(write.result, command));
    const leadsElsewhere = (now.targetOf(path) ?? target) !== target;
    if (leadsElsewhere && !history.writesOf(path).some(isOwnOrLater)) yield { cause: 'input', subject: name };
  }
  for (const listing of record.listings) yield* changesOfListing(listing, subject);
  for (const set of record.sets) yield* changesOfSet(set, subject);
}

/** A command that declares files has the user's word for what the observer missed. */
export function unseenFiles({ trace, settings }: Case): Reason[] {
  const declared: CommandOptions = settings;
  if (!settings.find_files || (declared.in ?? declared.in_opt ?? declared.out ?? declared.out_opt)) return [];
  if (trace.unseen) return trace.unseen;
  const hasAll =
    trace.isObserved && (trace.ignored ?? []).every((each) => settings.ignore_files.includes(each));
  return hasAll || trace.isAccepted ? [] : [{ cause: 'unobserved' }];
}

/** A program that this host lacks may well be on the nodes. */
export function changedSoftware(subject: Case): Reason[] {
  const { record, now, matching } = subject;
  return matching.once(record.software, () =>
    record.software.flatMap(({ name, path, stamp }): Reason[] =>
      (now.stampOf(now.pathOf(path)) ?? stamp) === stamp ? [] : [{ cause: 'software', subject: name }],
    ),
  );
}
