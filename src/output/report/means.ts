// `report --mean_over seed`: a row for each combination of the other values, so that the luckiest seed does not win.
import { asWritten } from '../../common/assignments.js';
import { byId, groupBy, sum, unique } from '../../common/collections.js';
import { InputError } from '../../common/errors.js';
import { isDone } from '../../common/events.js';
import { didYouMean } from '../../common/nearest.js';
import { shellAssignments, singleValuesOf } from '../../common/values.js';
import { someOf } from '../../common/words.js';
import { earlierFilesOf } from '../earlier-versions.js';
import { hasMetrics, ownColumns, readingsOf, type Row, sortKeyOf } from './metrics.js';
import { differingVariables, variablesOf } from './several-runs.js';

export interface Statistics {
  mean: number | null;
  /** The sample's standard deviation, which one number does not have. */
  sd: number | null;
  count: number;
}

export interface Mean {
  jobname: string;
  values: Record<string, string>;
  /** Of the successes that printed a number. */
  metrics: Record<string, Statistics>;
  commands: number[];
  /** The values averaged over that have no number here. `why` is a state, `absent`, or what a metric was instead. */
  missing: { values: Record<string, string>; why: string }[];
  /** The files that some of its commands had in an earlier version. */
  earlier_files?: string[];
}

/** A row, with the values of its run's variables among its own. */
interface Trial extends Row {
  /** The same for the rows of one line of the infile, in any run. */
  line: string;
  /** The values that the mean is over, which are usually just that. */
  seed: Record<string, string>;
  others: Record<string, string>;
}

/** In the order of the infile, or with `sort` or `top` the best first. A mean that lacks a trial never beats a whole one. */
export function meansOver(names: string[], rows: Row[], sort?: string, top?: number): Mean[] {
  const { name, sign } = sortKeyOf(rows, sort, sort ? '--sort' : '--mean_over');
  const lines = groupBy(trialsOf(names, rows), ({ line }) => line);
  const ofLines = [...lines.values()].flatMap((trials) => {
    const expected = new Map(trials.map(({ seed }) => [shellAssignments(seed), seed]));
    return [...groupBy(trials, ({ others }) => shellAssignments(others)).values()].map((alike) =>
      meanOf(alike, expected),
    );
  });
  const means = withStepsJoined(ofLines);
  if ((sort ?? top) === undefined) return means;
  const keyed = means.map((each) => {
    const { mean = null } = each.metrics[name] ?? {};
    return { each, rank: mean === null ? 2 : Number(each.missing.length > 0), value: sign * (mean ?? 0) };
  });
  return keyed
    .sort((a, b) => a.rank - b.rank || a.value - b.value)
    .slice(0, top)
    .map(({ each }) => each);
}

/** The steps of one setting, such as its training and its test, share a row unless they have a metric in common. */
function withStepsJoined(means: Mean[]): Mean[] {
  return [...groupBy(means, ({ values }) => shellAssignments(values)).values()].flatMap((steps) => {
    const metrics = steps.flatMap((step) => Object.entries(step.metrics));
    if (new Map(metrics).size < metrics.length) return steps;
    const missing = groupBy(
      steps.flatMap((step) => step.missing),
      ({ values }) => shellAssignments(values),
    );
    const earlier = unique(steps.flatMap(({ earlier_files = [] }) => earlier_files));
    return {
      jobname: unique(steps.map(({ jobname }) => jobname)).join(),
      values: byId(steps, 1).values,
      metrics: Object.fromEntries(metrics),
      commands: steps.flatMap(({ commands }) => commands),
      // The first step that lacks a seed tells why.
      missing: [...missing.values()].map((alike) => byId(alike, 1)),
      earlier_files: earlier.length > 0 ? earlier : undefined,
    };
  });
}

function trialsOf(names: string[], rows: Row[]): Trial[] {
  const variables = differingVariables(rows);
  const measured = rows.flatMap(({ snapshot, status }) => {
    const ofRun = Object.entries(variablesOf(snapshot)).filter(([name]) => variables.includes(name));
    const values = [...ofRun, ...Object.entries(singleValuesOf(status.command))];
    return hasMetrics(snapshot, status) ? { snapshot, status, values } : [];
  });
  const known = unique(measured.flatMap(({ values }) => values.map(([name]) => name)));
  for (const name of names.filter((each) => !known.includes(each))) {
    throw new InputError({
      place: { source: '--mean_over' },
      message: `no command that has a metric has the variable "${name}"`,
      mend:
        didYouMean(name, known) ??
        (known.length > 0 ? `Their variables are ${someOf(known)}.` : 'It takes a variable of each.'),
    });
  }
  return measured.flatMap(({ snapshot, status, values }) => {
    const seed = values.filter(([name]) => names.includes(name));
    const others = Object.fromEntries(values.filter(([name]) => !names.includes(name)));
    const line = `${jobnameOf({ snapshot, status })}\0${asWritten(status.command)}`;
    return seed.length > 0 ? { snapshot, status, line, seed: Object.fromEntries(seed), others } : [];
  });
}

function meanOf(all: Trial[], expected: Map<string, Record<string, string>>): Mean {
  // Where several runs have the same trial, it counts once: the last success, or else the last.
  const copies = groupBy(all, ({ seed }) => shellAssignments(seed));
  const bySeed = new Map(
    [...copies].map(([key, some]) => [
      key,
      some.findLast(({ status }) => isDone(status)) ?? byId(some, some.length),
    ]),
  );
  const trials = [...bySeed.values()];
  const { metrics } = ownColumns(trials);
  const numbersOf = (metric: string) =>
    trials.flatMap(({ snapshot, status }) => {
      const reading = isDone(status) ? readingsOf(snapshot, status)?.get(metric) : undefined;
      return typeof reading === 'number' ? reading : [];
    });
  const earlier = unique(trials.flatMap(({ snapshot, status }) => earlierFilesOf(snapshot, status)));
  return {
    jobname: jobnameOf(byId(trials, 1)),
    values: byId(trials, 1).others,
    metrics: Object.fromEntries(metrics.map((metric) => [metric, statisticsOf(numbersOf(metric))])),
    commands: trials.map(({ status }) => status.command.id),
    missing: [...expected].flatMap(([key, values]) => {
      const why = whyMissing(bySeed.get(key));
      return why ? { values, why } : [];
    }),
    earlier_files: earlier.length > 0 ? earlier : undefined,
  };
}

function whyMissing(trial: Trial | undefined): string | undefined {
  if (!trial || !isDone(trial.status)) return trial?.status.state ?? 'absent';
  const [name, reading] =
    [...(readingsOf(trial.snapshot, trial.status) ?? [])].find(([, each]) => typeof each !== 'number') ?? [];
  return name && (reading ? `${name}=${reading}` : `no ${name}`);
}

function statisticsOf(numbers: number[]): Statistics {
  const count = numbers.length;
  const mean = sum(numbers, (each) => each) / count;
  const variance = sum(numbers, (each) => (each - mean) ** 2) / (count - 1);
  // Sums of decimals leave noise in their last digits.
  const tidy = (number: number) => Number(number.toPrecision(12));
  return {
    mean: count > 0 ? tidy(mean) : null,
    sd: count > 1 ? (new Set(numbers).size > 1 ? tidy(Math.sqrt(variance)) : 0) : null,
    count,
  };
}

function jobnameOf({ snapshot, status }: Row): string {
  return byId(snapshot.run.plan.stages, status.command.stage).name;
}
