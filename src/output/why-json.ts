// The answer of `why` as data. Its text is made from this too.
import { asWritten, valuesShownBy } from '../common/assignments.js';
import { groupBy, sum, unique } from '../common/collections.js';
import type { Values } from '../common/values.js';
import { inNaturalOrder } from '../common/words.js';
import type { Answer, DescribedAttempt, Standing } from '../control/why.js';
import { provenanceJson, type ProvenanceReport } from './provenance.js';

/** One attempt that wrote or read the file. */
export interface AttemptOrigin extends Omit<ProvenanceReport, 'time' | 'variables' | 'infile'> {
  infile: string;
  /** In the infile as it is now, or null if that no longer has the command. */
  line: number | null;
  jobname: string;
  command: string;
  values?: Values;
  variables?: Record<string, string>;
  directory: string;
  inputs: string[];
  outputs: string[];
  /** Empty unless it was observed. */
  programs: string[];
  container?: string;
  modules?: string[];
  conda_env?: string;
  /** The user took it as it is, or as done, with `--accept`. */
  accepted?: true;
  run: string;
  node: string;
  start: string;
  seconds: number | null;
  log: string | null;
  state: Standing['state'];
  reason?: string;
}

/** The commands of one line of an infile, such as one for each sample. */
export interface StepReport extends Pick<
  AttemptOrigin,
  'infile' | 'line' | 'jobname' | 'command' | 'variables' | 'programs' | 'container' | 'modules' | 'conda_env'
> {
  commands: number;
  /** The distinct values of each name. */
  values: Record<string, string[]>;
  outputs: string[];
  seconds: number;
  commits: string[];
  stale: number;
  unknown: number;
}

export interface WhyReport {
  file: string;
  exists: boolean;
  /** If it is not there: the copies of it that were set aside. */
  set_aside: string[];
  /** The file is not as the last command left it. */
  changed: boolean;
  in_use: boolean;
  /** The first began the file, and any others added to it or edited it. */
  made_by: AttemptOrigin[];
  /** For a file that no command made. */
  read_by?: AttemptOrigin[];
  /** The infiles that have an `each` over it. */
  sheet_of: string[];
  /** With `--all`, each after those that made its inputs. */
  steps?: StepReport[];
  raw_inputs?: string[];
}

export function whyJson(answer: Answer): WhyReport {
  const { project, path, makers, readers, ancestry } = answer;
  const nameOf = (each: string) => (each.startsWith(`${project}/`) ? each.slice(project.length + 1) : each);
  const reportsOf = (some: DescribedAttempt[]) => some.map((maker) => makerJson(maker, nameOf));
  return {
    file: nameOf(path),
    exists: answer.exists,
    set_aside: answer.copies.map(nameOf),
    changed: answer.hasChanged,
    in_use: answer.isInUse,
    made_by: reportsOf(makers),
    read_by: makers.length > 0 ? undefined : reportsOf(readers),
    sheet_of: answer.sheetOf,
    steps: ancestry && stepsOf(reportsOf(ancestry.makers)),
    raw_inputs: ancestry?.raw.map(nameOf).sort(),
  };
}

function makerJson(maker: DescribedAttempt, nameOf: (path: string) => string): AttemptOrigin {
  const {
    result: { key },
    attempt: { start, end, node },
    provenance,
    standing,
  } = maker;
  const { tools, isAccepted } = end?.basis ?? {};
  const {
    user = null,
    host = null,
    command_line = null,
    commit = null,
    dirty = null,
  } = provenance ? provenanceJson(provenance) : {};
  return {
    infile: maker.infile,
    line: maker.command?.line ?? null,
    jobname: key.jobname,
    command: asWritten(key),
    values: key.values,
    variables: key.assignments && valuesShownBy(key.assignments),
    directory: key.directory.replace(/(?<=.)\/$/, ''),
    inputs: maker.inputs.map(nameOf),
    outputs: maker.outputs.map(nameOf),
    programs: unique(maker.record.software?.map(({ name }) => name) ?? []),
    container: tools?.container,
    modules: tools?.module?.length ? tools.module : undefined,
    conda_env: tools?.conda_env,
    accepted: isAccepted,
    run: maker.run,
    ...{ user, host, command_line, commit, dirty },
    node: end?.node ?? node,
    start: new Date(start.time).toISOString(),
    seconds: end ? (end.time - start.time) / 1000 : null,
    log: maker.log ?? null,
    ...standing,
  };
}

export function stepsOf(reports: AttemptOrigin[]): StepReport[] {
  const kindOf = ({ infile, jobname, command, variables, container, modules, conda_env }: AttemptOrigin) =>
    JSON.stringify([infile, jobname, command, variables, container, modules, conda_env]);
  return [...groupBy(reports, kindOf).values()].flatMap((alike) => {
    const [first] = alike;
    if (!first) return [];
    const { infile, jobname, command, variables, container, modules, conda_env } = first;
    const all = (of: (report: AttemptOrigin) => string | string[]) => unique(alike.flatMap(of));
    const names = all(({ values = {} }) => Object.keys(values));
    const count = (state: Standing['state']) => alike.filter((report) => report.state === state).length;
    return {
      ...{
        infile,
        line: alike.find(({ line }) => line)?.line ?? null,
        jobname,
        command,
        commands: alike.length,
      },
      values: Object.fromEntries(
        names.map((name) => [name, all(({ values }) => values?.[name] ?? []).sort(inNaturalOrder)]),
      ),
      ...{ variables, programs: all(({ programs }) => programs), container, modules, conda_env },
      outputs: all(({ outputs }) => outputs).sort(inNaturalOrder),
      seconds: sum(alike, ({ seconds }) => seconds ?? 0),
      commits: all(({ commit, dirty }) => (commit ? `${commit}${dirty ? '-dirty' : ''}` : [])),
      stale: count('stale'),
      unknown: count('unknown'),
    };
  });
}
