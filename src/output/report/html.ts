import { basename } from 'node:path';
import script from '../../../templates/report.browser.js';
import page from '../../../templates/report.hbs';
import { sum } from '../../common/collections.js';
import { loadHandlebarsRuntime } from '../../common/libraries.js';
import { withValues } from '../../common/values.js';
import type { Failure } from '../../control/inspect.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { describeFailure } from '../status.js';
import { printable } from '../style.js';
import { HEADROOM } from './advice.js';
import { drawGraph } from './graph.js';
import { formatAdvice, MEASURES, usedOfRequested } from './text.js';
import { drawTimeline } from './timeline.js';
import type { StageUsage } from './measurements.js';
import { secondsOf } from './usage.js';

const MOST_FAILURES = 50;
const MOST_CHARACTERS = 2000;

function shorten(text: string): string {
  return text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}...` : text;
}

/** One page that needs no network. The table is drawn a screenful at a time, from data in the page. */
export function toHtml(snapshot: Snapshot, stages: StageUsage[], failures: Failure[]): string {
  const { run, state, counts, statuses } = snapshot;
  const rows = statuses.map(({ command, state: own, reason, attempts }) => {
    const { node = '', end } = attempts.at(-1) ?? {};
    const seconds = end ? Number(sum(attempts.slice(-1), secondsOf).toFixed(2)) : null;
    const megabytes = end?.maxRssBytes ? Math.ceil(end.maxRssBytes / 2 ** 20) : null;
    const stage = run.plan.stages[command.stage - 1]?.name;
    return [
      command.id,
      command.line,
      stage,
      reason ? `${own}: ${reason}` : own,
      end?.exitCode ?? null,
      node,
      seconds,
      end?.cpuSeconds ?? null,
      megabytes,
      shorten(withValues(command)),
    ];
  });
  return loadHandlebarsRuntime().template(page)({
    name: basename(run.paths.dir),
    manifest: run.manifest,
    state,
    counts,
    graph: drawGraph(snapshot),
    timeline: drawTimeline(snapshot),
    stages: stages.map((stage) => ({
      ...stage,
      meters: MEASURES.map((key) => ({
        text: usedOfRequested(stage, key),
        used: stage.command.used[key] ?? 0,
        most: stage.command.given[key],
      })),
    })),
    advice: formatAdvice(run.manifest.infile, stages),
    headroom: HEADROOM,
    failures: failures.slice(0, MOST_FAILURES).map(({ status, log, output }) => ({
      ...status.command,
      text: shorten(withValues(status.command)),
      reason: describeFailure(status),
      log,
      output: printable(output.join('\n')),
    })),
    moreFailures: Math.max(0, (counts.failed ?? 0) - MOST_FAILURES),
    // Inside a script element, only `<` can end it.
    rows: JSON.stringify(rows).replaceAll('<', '\\u003c'),
    script,
  });
}
