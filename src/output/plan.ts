import { byId, groupBy, largest, sum, toRanges, unique } from '../common/collections.js';
import { shellAssignments } from '../common/values.js';
import { plural, someOf } from '../common/words.js';
import type { Snapshot } from '../control/observe/snapshot.js';
import type { Reconciled } from '../control/reconcile.js';
import type { Plan } from '../plan/types.js';
import { type WrittenStage, writtenStages } from '../plan/written-stages.js';
import type { Run } from '../record/formats/run.js';
import { hasMoreTasksThanNodes, tasksOfJob } from '../settings/ranks.js';
import { gpusAskedPerNode } from '../settings/requests.js';
import { formatSharesPlanned } from './shares.js';
import { clip, fits, resumeSuggestion, shortPath, type Style, table } from './style.js';
import { commandCount } from './submission-json.js';

const PAGE_WIDTH = 80;
const MOST_SWEEPS = 20;
const VALUES_SHOWN = 3;
const MANY_BATCHES = 100;

export function formatPlan(style: Style, reconciled: Reconciled, isResume: boolean): string {
  const { run, jobs, settingsOf, changes, skipped = [] } = reconciled;
  if (jobs.length === 0) {
    if (changes?.reasons.size === 0) return formatUpToDate(changes);
    return [...(changes?.summary ?? []), `There is nothing to submit${run.growth ? ' yet' : ''}.`]
      .map((line) => clip(line, Infinity))
      .join('\n');
  }
  const served = jobs.flatMap((job) => (job.pool?.stages ?? [job.stage]).map((stage) => ({ stage, job })));
  const byStage = new Map(
    [...groupBy(served, ({ stage }) => stage)].map(([id, own]) => [id, own.map(({ job }) => job)]),
  );
  const rows = writtenStages(run.plan).flatMap((stage) => {
    const { id, after, parts, commands, lists } = stage;
    const own = unique(parts.flatMap((part) => byStage.get(part) ?? []));
    const [first, last] = [own[0], own.at(-1)];
    if (!first || !last) {
      const why = lists.length > 0 ? `waiting for its list, ${someOf(lists, 1)}` : 'is submitted later';
      const row = [
        id,
        clip(stage.name, 30),
        lists.length > 0 ? '?' : commands,
        '',
        '',
        clip(toRanges(after), 20) || '-',
        clip(why, 60),
      ];
      return stage.hasProvisional ? [row] : [];
    }
    const [{ request } = first] = own.toSorted(
      (a, b) =>
        (b.request.nodes_count ?? 1) - (a.request.nodes_count ?? 1) ||
        (b.room?.megabytes ?? 0) - (a.room?.megabytes ?? 0) ||
        b.request.cpus_per_task - a.request.cpus_per_task,
    );
    const { cpus_per_task, procs, mem, mem_per_cpu, walltime } = request;
    const differ = own.some((job) => JSON.stringify(job.request) !== JSON.stringify(request));
    const name = first === last ? first.name : first.name.replace('_', `..${last.name.split('_')[0]}_`);
    const settings = settingsOf(byId(parts, parts.length));
    const { partition, scheduler } = settings;
    const nodes = request.nodes_count ?? 1;
    const jobTasks = scheduler !== 'local' && hasMoreTasksThanNodes(settings) && tasksOfJob(settings);
    const tasks = sum(own, (job) => job.tasks.length);
    const kind = first.pool
      ? ` (${plural(tasks, 'worker')})`
      : first.array && scheduler !== 'local'
        ? ' (array)'
        : '';
    const gpus = largest(own, ({ room }) => room?.gpus ?? 0) || (gpusAskedPerNode(settings) ?? 0);
    const asks = [
      differ && 'up to',
      nodes > 1 && scheduler !== 'local' && plural(nodes, 'node'),
      jobTasks ? `${jobTasks * cpus_per_task} CPUs in ${jobTasks} tasks` : plural(cpus_per_task, 'CPU'),
      mem ?? (mem_per_cpu && `${mem_per_cpu}/CPU`),
      gpus > 0 && scheduler !== 'local' && plural(gpus * nodes, 'GPU'),
      walltime,
      scheduler !== 'here' && partition,
    ].filter(Boolean);
    return [
      [
        id,
        clip(name, 30 - kind.length) + kind,
        first.pool ? commands : sum(own, (job) => commandCount(run, job)),
        first.pool ? 0 : tasks,
        procs,
        clip(toRanges(after), 20) || '-',
        asks.join(' '),
      ],
    ];
  });
  const batches = sum(jobs, ({ tasks, pool }) => (pool ? 0 : tasks.length));
  const total = plural(
    sum(jobs, (job) => commandCount(run, job)),
    'command',
  );
  const later = run.plan.commands.some(({ standing }) => standing === 'provisional') ? ' to begin with' : '';
  return [
    ...(changes?.summary.length ? [...changes.summary.map((line) => clip(line, Infinity)), ''] : []),
    planTable(style, rows),
    ...formatSharesPlanned(reconciled, byStage),
    ...(changes && run.imagined ? [] : formatSweeps(style, run)),
    ...formatSkips(run, skipped),
    ...formatMoves(changes?.setAside),
    '',
    `Dry run: ${total} in ${plural(jobs.length, 'job')}${later}${run.imagined ? '. The run is unchanged.' : `, written to ${shortPath(run.paths.dir)}`}`,
    ...(batches > MANY_BATCHES && settingsOf(1).scheduler !== 'local'
      ? [
          `That is ${batches} batches, each of which waits in the queue. With --workers 10, ten jobs would share the work.`,
        ]
      : []),
    // A dry run of `resume` keeps none of its flags.
    isResume ? 'To run it, give the same command without --nosubmit.' : `To run it: ${resumeSuggestion(run)}`,
  ].join('\n');
}

/** For an `update` that has nothing to run. What it cannot vouch for has been named by then. */
export function formatUpToDate({
  unknown,
  unseen,
  leftOut,
  stopped,
}: NonNullable<Reconciled['changes']>): string {
  const [sure, unsure] =
    leftOut > 0
      ? ['This part is up to date', 'This part is up to date, as far as can be seen']
      : [
          stopped.length > 0 ? 'All that is not stopped is up to date' : 'Everything is up to date',
          'Up to date, as far as can be seen',
        ];
  const because = unseen.length > 1 ? `:\n  ${unseen.join('\n  ')}` : unseen[0] ? `: ${unseen[0]}` : '.';
  return `${unknown.length > 0 ? unsure : sure}${because}${leftOut > 0 ? ` It leaves out ${plural(leftOut, 'command')} that must run.` : ''}`;
}

/** For an `update` that has ended. */
export function formatKept(
  { mayRun }: NonNullable<Reconciled['changes']>,
  { statuses }: Snapshot,
): string | undefined {
  const isKept = ({ command, state, attempts }: Snapshot['statuses'][number]) =>
    mayRun.has(command.id) && state === 'succeeded' && attempts.at(-1)?.start.isKept;
  const count = mayRun.size > 0 ? statuses.filter(isKept).length : 0;
  return count > 0
    ? `${plural(count, 'command')} did not have to run, because no output above had changed.`
    : undefined;
}

function formatMoves(setAside: { file: string }[] = []): string[] {
  const files = unique(setAside.map(({ file }) => file));
  return files.length > 0 ? ['', clip(`These would be set aside first: ${someOf(files)}`, Infinity)] : [];
}

function formatSkips({ plan }: Run, skipped: number[]): string[] {
  if (skipped.length === 0) return [];
  const lines = unique(skipped.map((id) => byId(plan.commands, id).line));
  return [
    '',
    `${plural(skipped.length, 'command')} would be skipped, as up to date (line ${someOf(lines)}).`,
  ];
}

function formatSweeps({ columns }: Style, { plan, manifest }: Run): string[] {
  const sweeps = groupBy(
    plan.commands.filter(({ values, list, standing }) => values && !list && standing !== 'withdrawn'),
    ({ line }) => line,
  );
  return [...sweeps]
    .slice(0, MOST_SWEEPS)
    .flatMap(([line, commands]) => [
      '',
      `${clip(manifest.infile, 100)}:${line}: ${plural(commands.length, 'command')}, with ${Object.keys(commands[0]?.values ?? {}).join(', ')}`,
      ...commands
        .slice(0, VALUES_SHOWN)
        .map(({ values = {} }) => `  ${clip(shellAssignments(values), Math.min(columns, PAGE_WIDTH) - 2)}`),
      ...(commands.length > VALUES_SHOWN ? ['  ...'] : []),
    ]);
}

/** Where the whole would not fit, what each batch asks for goes on a line below its stage. */
function planTable(style: Style, rows: (string | number)[][]): string {
  const all = [['Stage', 'Jobs', 'Commands', 'Batches', 'Procs', 'After', 'Each batch'], ...rows];
  const whole = table(style, all);
  if (fits({ ...style, columns: Math.min(style.columns, PAGE_WIDTH) }, whole)) return whole;
  const narrow = all.map((row) => row.slice(0, -1));
  const labelOf = (batches: unknown) =>
    batches === '' ? '' : batches === 0 ? 'each worker: ' : 'each batch: ';
  return table(style, narrow)
    .split('\n')
    .map((line, index) =>
      index === 0 ? line : `${line}\n       ${labelOf(all[index]?.[3])}${all[index]?.at(-1)}`,
    )
    .join('\n');
}

export function formatGraph(plan: Plan, language: 'mermaid' | 'dot'): string {
  const stages = writtenStages(plan);
  const label = ({ name, commands, lists }: WrittenStage) => {
    return `${clip(name, 100)} (${lists.length > 0 ? `waiting for its list, ${clip(someOf(lists, 1), 100)}` : commands})`;
  };
  if (language === 'dot') {
    const nodes = stages.map(
      (stage) =>
        `  s${stage.id} [label="${label(stage).replace(/["\\]/g, '\\$&').replaceAll('&', '&amp;')}"];`,
    );
    return [
      'digraph run {',
      '  node [shape=box];',
      ...nodes,
      ...stages.flatMap(({ id, after }) => after.map((parent) => `  s${parent} -> s${id};`)),
      '}',
    ].join('\n');
  }
  const escape = (text: string) => text.replace(/["#&<>`]/g, (char) => `#${char.charCodeAt(0)};`);
  const nodes = stages.map((stage) => `  s${stage.id}["${escape(label(stage))}"]`);
  return [
    'flowchart TD',
    ...nodes,
    ...stages.flatMap(({ id, after }) => after.map((parent) => `  s${parent} --> s${id}`)),
  ].join('\n');
}
