// Results whose files were judged by their names, and results whose software has changed, in words.
import { byId, groupBy, unique } from '../common/collections.js';
import { type Cause, onlyRemakes } from '../common/reasons.js';
import { shellCommand } from '../common/shell.js';
import { plural, someOf } from '../common/words.js';
import type { Facts } from './facts.js';
import type { Reruns } from './reruns.js';

const MOST_LINES_OF_SOFTWARE = 5;
const BY_NAMES = 'so their files were judged by their names';

/** Each goes on from "12 commands of qc". */
const LINES: Partial<Record<Cause, (subjects: string) => string>> = {
  unseen_program: (programs) => `ran ${programs}, whose files were judged by their names`,
  runs_elsewhere: (programs) => `started work through ${programs}, whose files were judged by their names`,
  in_container: () => `ran in a container, ${BY_NAMES}`,
  incomplete_log: () => `used too many files, or too long a path, to observe them all, ${BY_NAMES}`,
  unusable_name: (names) => `used ${names}, whose name is not UTF-8, and which cannot be checked`,
  taken_as_done: () => `were taken as done, ${BY_NAMES}`,
  no_observer: (why) => `ran without the observer (${why}), ${BY_NAMES}`,
  unobserved: () =>
    `ran unobserved, ${BY_NAMES}. To observe them, rerun with --force. To trust them, add --accept`,
};

/** One line for each cause. */
export function unseenLines(reruns: Reruns, facts: Facts): string[] {
  const found = findingsWithJobnames(reruns, facts).filter(({ cause }) => cause in LINES);
  return [...groupBy(found, ({ cause }) => cause)].map(([cause, alike]) => {
    const count = unique(alike.map(({ id }) => id)).length;
    const subjects = someOf(unique(alike.map(({ subject = '' }) => subject)), 3);
    const line = `${plural(count, 'command')} of ${someOf(jobnamesOf(alike), 3)} ${LINES[cause]?.(subjects)}.`;
    return count > 1
      ? line
      : line
          .replace('were taken', 'was taken')
          .replace('so their', 'so its')
          .replaceAll(/(observe|trust) them(?! all)/g, '$1 it');
  });
}

/** One line for the programs and packages that went into the same results. */
export function softwareLines(reruns: Reruns, facts: Facts, infile: string): string[] {
  const found = findingsWithJobnames(reruns, facts).filter(({ cause }) => cause === 'software');
  const bySoftware = [...groupBy(found, ({ subject = '' }) => subject)];
  const alike = [...groupBy(bySoftware, ([, results]) => results.map(({ id }) => id).join()).values()];
  const lines = alike.map((some) => {
    const [, results] = byId(some, 1);
    const [names, jobnames] = [some.map(([name]) => name), jobnamesOf(results)];
    const count = unique(results.map(({ id }) => id)).length;
    const redo = shellCommand(['slurmrunner', 'update', infile, '--force', jobnames.join()]);
    return `${someOf(names, 3)} ${names.length > 1 ? 'have' : 'has'} changed since ${plural(count, 'result')} of ${someOf(jobnames, 3)} ${count > 1 ? 'were' : 'was'} made. To redo: ${redo}. To keep: --accept.`;
  });
  const rest = lines.length - MOST_LINES_OF_SOFTWARE;
  return rest > 0 ? [...lines.slice(0, -rest), 'More software has changed, which --json lists.'] : lines;
}

function findingsWithJobnames({ findings, reasons }: Reruns, { matching: { plan } }: Facts) {
  return [...findings].flatMap(([id, found]) => {
    const { name: jobname } = byId(plan.stages, byId(plan.commands, id).stage);
    return onlyRemakes(reasons.get(id)) ? [] : found.map((finding) => ({ id, jobname, ...finding }));
  });
}

function jobnamesOf(findings: { jobname: string }[]): string[] {
  return unique(findings.map(({ jobname }) => jobname));
}
