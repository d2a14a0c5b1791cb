import { asWritten } from '../../common/assignments.js';
import { sum } from '../../common/collections.js';
import { withValues } from '../../common/values.js';
import type { LogTail } from '../../control/inspect.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import type { Command } from '../../plan/types.js';
import { stagesWith } from '../../plan/written-stages.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { describeFailure } from '../failures/words.js';
import { clip } from '../style.js';
import { element, escapeMarkup } from './markup.js';
import { secondsOf } from './usage.js';

const MOST_OUTPUTS = 1000;

type AttemptResult = 'failure' | 'error' | 'skipped' | undefined;

/** A suite for each stage. A run that did not succeed never reads as green, and one that did never as red. */
export function toJunit({ run, statuses, counts }: Snapshot, logTail: LogTail): string {
  const failures = statuses.filter(({ state }) => state === 'failed').slice(0, MOST_OUTPUTS);
  const outputs = new Map(failures.map((status) => [status, logTail(status).output.join('\n')]));
  const copies = new Map<string, number>();
  /** It has no id and no line, so that CI knows the test again after an edit above it. */
  const nameOf = (suite: string, command: Command) => {
    const name = command.options?.name ?? clip(withValues({ ...command, text: asWritten(command) }), 200);
    const count = (copies.get(`${suite}\0${name}`) ?? 0) + 1;
    copies.set(`${suite}\0${name}`, count);
    return count > 1 ? `${name} (${count})` : name;
  };
  const attemptResultOf = ({ state, ignored, accepted }: CommandStatus): AttemptResult => {
    if (state === 'succeeded') return accepted && 'skipped';
    if (
      ['skipped', 'left_out', 'stopped'].includes(state) ||
      ignored ||
      (state === 'blocked' && counts.failed)
    ) {
      return 'skipped';
    }
    return state === 'failed' ? 'failure' : 'error';
  };
  const timeOf = ({ attempts }: CommandStatus) => sum(attempts, secondsOf);
  const totals = (own: CommandStatus[]) => {
    const count = (attemptResult: AttemptResult) =>
      own.filter((status) => attemptResultOf(status) === attemptResult).length;
    return {
      tests: own.length,
      failures: count('failure'),
      errors: count('error'),
      skipped: count('skipped'),
      time: sum(own, timeOf),
    };
  };

  const suites = stagesWith(run.plan, statuses).map(({ name, statuses: own }) => {
    const cases = own.map((status) => {
      const { line } = status.command;
      const attemptResult = attemptResultOf(status);
      const message =
        status.state === 'failed' ? describeFailure(status) : status.accepted ? 'accepted' : status.state;
      const attributes = {
        name: nameOf(name, status.command),
        classname: name,
        file: run.manifest.infile,
        line,
        time: timeOf(status),
      };
      return `    ${element('testcase', attributes, attemptResult && element(attemptResult, { message }, escapeMarkup(outputs.get(status) ?? '')))}\n`;
    });
    return `  ${element('testsuite', { name, ...totals(own) }, `\n${cases.join('')}  `)}\n`;
  });
  return `<?xml version="1.0" encoding="UTF-8"?>\n${element('testsuites', { name: run.manifest.infile, ...totals(statuses) }, `\n${suites.join('')}`)}\n`;
}
