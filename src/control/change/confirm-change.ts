// What the user is told and asked before a change is written.
import { sum } from '../../common/collections.js';
import { plural } from '../../common/words.js';
import { staleResultWarnings } from '../../results/warnings.js';
import type { Layer } from '../../settings/layers.js';
import { confirm, reportDiagnostics } from '../prepare/diagnostics.js';
import type { Session } from '../session.js';
import { acceptedLines, summaryOf, workToRedo } from './outcome.js';
import type { Project } from './past.js';
import type { Change, Proposal } from './plan-change.js';

/** Before more than this is redone, a person at the terminal is asked. */
const LONG_WORK_SECONDS = 3600;
const TO_KEEP = 'To keep the results as they are, add --accept. To go on without this question, add --yes.';

export async function confirmChange(
  { infile, update, invocation, project }: Proposal & { invocation: Layer; project: Project },
  change: Change,
  session: Session,
): Promise<void> {
  if (update) {
    if (!project.isDryRun) {
      for (const line of [...acceptedLines(change), ...summaryOf(change)]) session.notice(line);
    }
    const work = workToRedo(change);
    if (sum(work, ({ cpu, passed }) => Math.max(cpu, passed)) > LONG_WORK_SECONDS) {
      await confirm(`Run ${plural(work.length, 'command')} again?`, invocation, session, TO_KEEP);
    }
  } else {
    const warnings = staleResultWarnings(change, change.facts, infile);
    reportDiagnostics({ errors: [], warnings }, infile, invocation, session);
    if (warnings.length > 0) await confirm('Keep what succeeded?', invocation, session);
  }
  const total = change.shape.plan.commands.length;
  const rereads = [...change.readFrom.keys()].some((producer) =>
    change.reasons.has(change.shape.drafts.indexOf(producer) + 1),
  );
  const more = rereads
    ? ' A list will be read again, and those of its commands that the change does not reach will keep theirs too.'
    : '';
  session.notice(
    `${total - change.reasons.size - change.stopped.size} of the ${total} commands in ${infile} keep their success.${more}`,
  );
}
