import { basename } from 'node:path';
import { byId, entryOf, sum } from '../../common/collections.js';
import { loadHandlebarsRuntime } from '../../common/libraries.js';
import { withValues } from '../../common/values.js';
import { describeDuration, someOf } from '../../common/words.js';
import type { FilesOf, LogTail } from '../../control/inspect.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import type { Provenance } from '../../record/formats/provenance.js';
import { withEarlierFiles } from '../earlier-versions.js';
import { groupFailures } from '../failures/groups.js';
import { describeCommon } from '../failures/text.js';
import { describeFailure } from '../failures/words.js';
import { provenanceJson, shortCommit } from '../provenance.js';
import { formatStopped, stoppedIds } from '../stops.js';
import { printable } from '../style.js';
import { activeSeconds, describeProgress } from '../times.js';
import { HEADROOM } from './advice.js';
import { drawGraphs } from './graph.js';
import { gridOf } from './grid.js';
import { shortMeanTable } from './mean-table.js';
import type { Mean } from './means.js';
import { comparisonWarnings, ownCells, ownColumns, rowsOf } from './metrics.js';
import { drawPlots } from './plots.js';
import { formatAdvice, MEASURES, usedOfRequested } from './text.js';
import { colourOf, drawTimeline } from './timeline.js';
import { secondsOf, usageOf } from './usage.js';

import script from '../../../templates/report.browser.js';
import page from '../../../templates/report.hbs';

const MOST_GROUPS = 30;
const MOST_FILES = 5;
const MOST_MEANS = 200;
const MOST_CHARACTERS = 2000;

function shorten(text: string): string {
  return text.length > MOST_CHARACTERS ? `${text.slice(0, MOST_CHARACTERS)}...` : text;
}

function inUtc(time: string): string {
  return `${time.slice(0, 16).replace('T', ' ')} UTC`;
}

/** What the page needs from the run's files. */
interface FromFiles {
  logTail: LogTail;
  filesOf: FilesOf;
  provenance: Provenance[];
  infileText?: string;
}

/** One page that needs no network. */
export function toHtml(
  snapshot: Snapshot,
  { logTail, filesOf, provenance, infileText }: FromFiles,
  means?: Mean[],
): string {
  const { run, state, counts, statuses } = snapshot;
  const [stages, groups] = [usageOf(snapshot), groupFailures(run.plan, statuses)];
  const attempts = statuses.flatMap((status) => status.attempts);
  const [meanHeading, ...meanRows] = shortMeanTable(means ?? []);
  const cpuSeconds = sum(attempts, ({ end }) => end?.cpuSeconds ?? 0);
  return loadHandlebarsRuntime().template(page)({
    title: basename(run.manifest.infile),
    name: basename(run.paths.dir),
    manifest: run.manifest,
    began: inUtc(run.manifest.created),
    state,
    counts,
    duration: describeDuration(activeSeconds(attempts)),
    cpuHours: cpuSeconds < 18 ? '< 0.01' : (cpuSeconds / 3600).toFixed(cpuSeconds < 36_000 ? 2 : 0),
    progress: describeProgress(snapshot),
    groups: groups.slice(0, MOST_GROUPS).map((group) => {
      const example = byId(group.members, 1);
      const { log, output } = logTail(example);
      return {
        count: group.members.length,
        stage: group.stage.name,
        message: printable(group.message),
        common: describeCommon(group),
        example: {
          line: example.command.line,
          reason: describeFailure(example),
          text: shorten(withValues(example.command)),
          log,
          output: printable(output.join('\n')),
        },
      };
    }),
    moreFailures: sum(groups.slice(MOST_GROUPS), ({ members }) => members.length),
    graphs: stages.length > 1 && drawGraphs(snapshot),
    grid: gridOf(snapshot),
    plots: drawPlots(snapshot, means),
    means: means && {
      heading: meanHeading,
      rows: meanRows.slice(0, MOST_MEANS),
      more: Math.max(0, meanRows.length - MOST_MEANS),
    },
    warnings: [...comparisonWarnings([snapshot]), formatStopped(snapshot.run, stoppedIds(snapshot))].filter(
      Boolean,
    ),
    timeline: drawTimeline(snapshot),
    stages: stages.map((stage) => ({
      ...stage,
      colour: colourOf(stage.id),
      meters: MEASURES.map((key) => ({
        text: usedOfRequested(stage, key),
        used: stage.command.used[key] ?? 0,
        most: stage.command.given[key],
      })),
    })),
    advice: formatAdvice(run.manifest.infile, stages),
    headroom: HEADROOM,
    provenance: provenance.slice(-MOST_GROUPS).map((each) => {
      const report = provenanceJson(each);
      return { ...report, time: inUtc(report.time), commit: shortCommit(report) };
    }),
    variables: run.manifest.variables?.values,
    infileText,
    // Inside a script element, only `<` can end it.
    table: JSON.stringify(tableOf(snapshot, filesOf)).replaceAll('<', '\\u003c'),
    script,
  });
}

/** The page draws it a screenful at a time. A sweep's text is there once, and its rows give its number. */
function tableOf(snapshot: Snapshot, filesOf: FilesOf): object {
  const { run, statuses } = snapshot;
  const columns = ownColumns(rowsOf(snapshot));
  const texts = new Map<string, number>();
  const rows = statuses.map((status) => {
    const { command, state, reason, attempts } = status;
    const { inputs, outputs } = filesOf(status);
    const { node = null, end } = attempts.at(-1) ?? {};
    return [
      command.id,
      byId(run.plan.stages, command.stage).name,
      withEarlierFiles(
        (reason ?? status.accepted) ? `${state}: ${reason ?? 'accepted'}` : state,
        snapshot,
        status,
      ),
      ...ownCells(snapshot, status, columns),
      end?.exitCode ?? null,
      node,
      end ? Number(sum(attempts.slice(-1), secondsOf).toFixed(2)) : null,
      end?.cpuSeconds ?? null,
      end?.maxRssBytes ? Math.ceil(end.maxRssBytes / 2 ** 20) : null,
      someOf(inputs, MOST_FILES) || null,
      someOf(outputs, MOST_FILES) || null,
      command.line,
      entryOf(texts, shorten(command.text), () => texts.size),
    ];
  });
  const headings = [
    'Id',
    'Stage',
    'State',
    ...columns.valueNames,
    ...columns.metrics,
    'Exit',
    'Node',
    'Seconds',
    'CPU s',
    'MiB',
    'Read',
    'Wrote',
    'Line',
    'Command',
  ];
  return { headings, rows, texts: [...texts.keys()] };
}
