// The list of an outdir's runs.
import { basename, dirname } from 'node:path';
import { unique } from '../common/collections.js';
import type { Counts, RunState } from '../common/events.js';
import { describeDuration } from '../common/words.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import type { Provenance } from '../record/formats/provenance.js';
import { localTime, provenanceJson, type ProvenanceReport, shortCommit } from './provenance.js';
import { formatCounts } from './status.js';
import { clip, paintState, shortPath, type Style, table } from './style.js';
import { activeSeconds } from './times.js';

export interface RunSummary extends Pick<ProvenanceReport, 'commit' | 'dirty' | 'variables'> {
  run: string;
  created: string;
  /** When it was last given work. The commit and the variables are those of that time. */
  updated: string;
  /** The time in which any of its commands was running. */
  seconds: number;
  infile: string;
  state: RunState;
  dry_run: boolean;
  commands: number;
  counts: Counts;
  /** The names of the variables that the command line or a config file gave. */
  given_variables: string[];
}

export function runSummary(
  { run, state, counts, statuses }: Snapshot,
  last: Provenance | undefined,
  isDry: boolean,
): RunSummary {
  const { created, infile } = run.manifest;
  const { time = created, commit = null, dirty = null, variables = {} } = last ? provenanceJson(last) : {};
  return {
    run: run.paths.dir,
    created,
    updated: time,
    seconds: activeSeconds(statuses.flatMap(({ attempts }) => attempts)),
    infile,
    state,
    dry_run: isDry,
    commands: statuses.length,
    counts,
    ...{ commit, dirty, variables, given_variables: last?.givenVariables ?? [] },
  };
}

/** The variables that are shown in place of all: those that were given, and those in which runs of one infile differ. */
function tellingVariables(runs: RunSummary[]): string[] {
  const differs = (name: string, { infile, variables }: RunSummary) =>
    runs.some((other) => other.infile === infile && other.variables[name] !== variables[name]);
  return unique(
    runs.flatMap((run) =>
      Object.keys(run.variables).filter((name) => run.given_variables.includes(name) || differs(name, run)),
    ),
  );
}

/** A run of the `usualOutdir` is shown by its name, as the other commands take it. */
export function formatRuns(style: Style, runs: RunSummary[], usualOutdir: string): string {
  const telling = tellingVariables(runs);
  const variablesOf = ({ variables }: RunSummary) => {
    const shown = Object.entries(variables).filter(
      ([name]) => telling.length === 0 || telling.includes(name),
    );
    return clip(shown.map(([name, value]) => `${name}=${value}`).join(' '), 60);
  };
  const rows = runs.map((summary) => [
    dirname(summary.run) === usualOutdir ? basename(summary.run) : shortPath(summary.run),
    clip(basename(summary.infile), 24),
    paintState(style, summary.state),
    formatCounts(style, summary.counts),
    localTime(summary.updated),
    summary.seconds > 0 ? describeDuration(summary.seconds) : '',
    shortCommit(summary),
    variablesOf(summary),
  ]);
  const headings = ['Run', 'Infile', 'State', 'Commands', 'When', 'Took', 'Commit', 'Variables'];
  const isUsed = (_: string, column: number) => rows.some((row) => row[column]);
  return table(
    style,
    [headings, ...rows].map((row) => row.filter(isUsed)),
  );
}
