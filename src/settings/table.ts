import * as kinds from './kinds.js';
import { storageClasses } from './storage.js';

/**
 * Where a setting may be given. Each scope allows the places of those before it:
 * - `invocation`: a flag or a config file
 * - `run`: also `#HPC` before the first command
 * - `stage`: `#HPC` anywhere
 * - `command`: also `#TASK`
 */
export type Scope = 'invocation' | 'run' | 'stage' | 'command';

export interface Row<T = unknown> {
  kind: kinds.Kind<T>;
  scope: Scope;
  help: string;
  default?: T;
  aliases?: string[];
  /** The letter of its short flag, which is sbatch's where sbatch has one. */
  short?: string;
  /** Left out of the flags (`flag`) or only out of the help (`help`). */
  hide?: 'flag' | 'help';
}

type Extras = Pick<Row, 'aliases' | 'hide' | 'short'>;

function row<T>(
  scope: Scope,
  kind: kinds.Kind<T>,
  help: string,
  extras: Extras & { default: NoInfer<T> },
): Row<T> & { default: T };
function row<T>(scope: Scope, kind: kinds.Kind<T>, help: string, extras?: Extras): Row<T>;
function row<T>(scope: Scope, kind: kinds.Kind<T>, help: string, extras?: Extras): Row<T> {
  return { scope, kind, help, ...extras };
}

const { choice, count, text, toggle } = kinds;
const off = { default: false };
const on = { default: true };
const none = { default: [] };
const noEffect = row('stage', text('value'), 'Has no effect', { hide: 'help' });

// prettier-ignore
export const GROUPS = {
  'Input and output': {
    infile: row('invocation', kinds.path('file'), 'The file of commands; - reads standard input'),
    each: row('command', { ...kinds.shellLines, placeholder: 'source' }, 'Run each command for every row of TABLE [where A=x] [by B], for NAME in WORDS, or for NAME from FILE; - is standard input', none),
    variables: row('invocation', kinds.environment, "Values that beat the infile's own NAME=value lines; on the command line, just NAME=value", { hide: 'flag' }),
    configfile: row('invocation', kinds.path('file'), 'Settings in YAML, JSON or XML'),
    outdir: row('invocation', kinds.path('dir'), 'Where run directories go', { default: 'logs' }),
    jobname: row('stage', text('name'), 'Names the jobs, and the stage for deps', { default: 'job', short: 'J' }),
    submit: row('invocation', toggle, 'Write the scripts and print the plan, but run nothing', { ...on, aliases: ['submit_to_slurm'] }),
    graph: row('invocation', choice('mermaid', 'dot'), 'With --nosubmit, print the stage graph'),
    wait: row('invocation', toggle, 'Stay until the run ends, and exit 1 unless it succeeded', off),
    json: row('invocation', toggle, 'Print one JSON document on standard output', off),
    syntax_check: row('invocation', toggle, 'Accept commands that bash -n refuses', on),
    check: row('invocation', toggle, "Check the plan against the cluster's limits first (on, except with --nosubmit); --nocheck skips it"),
    strict: row('invocation', toggle, 'Make every warning about the infile an error', off),
    yes: row('invocation', toggle, 'Go on after warnings without asking', { ...off, short: 'y' }),
    sticky: row('invocation', toggle, 'Start each jobname from the settings given before the first one', on),
  },
  Batches: {
    commands_per_node: row('stage', count(1), 'Commands in one batch', { default: 8 }),
    procs: row('stage', count(1), 'Commands that a batch runs at once', { default: 4, short: 'j' }),
    serial: row('stage', toggle, 'One command at a time, each only after the previous one succeeded', off),
    array: row('stage', toggle, 'Submit a stage as job arrays (on above 10 batches); --noarray never does'),
    max_concurrent: row('run', count(0), 'Most batches at once, or commands in a local run; 0 leaves only the limit of procs', { default: 0 }),
    launcher: row('stage', choice('fork', 'srun'), 'srun starts each command as a job step, on any node of the job', { default: 'fork' }),
    afterok: row('run', kinds.jobIds, 'Outside jobs that the whole run waits for', none),
  },
  Pools: {
    workers: row('stage', count(0), 'Jobs that share one queue of commands, in place of batches; 0 is batches', { default: 0 }),
    worker_idle: row('stage', kinds.seconds, 'How long a worker waits for work before it leaves', { default: 60 }),
  },
  'What one command needs': {
    command_cpus: row('command', count(1), 'CPUs for each command, or for each of its ranks; on a #TASK line, cpus'),
    command_ntasks: row('command', count(1), 'Ranks that srun or mpirun starts in each command; on a #TASK line, ntasks'),
    command_mem: row('command', kinds.sizeOrAuto, 'Memory for each command, or auto to learn it; on a #TASK line, mem'),
    command_gpus: row('command', kinds.gpuCount, 'GPUs for each command; on a #TASK line, gpus'),
    command_walltime: row('command', kinds.time, 'Time for each command; on a #TASK line, walltime'),
  },
  Resources: {
    cpus_per_task: row('stage', count(1), 'CPUs for a whole batch or worker', { default: 4, aliases: ['cpu_per_task'], short: 'c' }),
    mem: row('stage', kinds.size, 'Memory for a whole batch or worker: 500M, 16G, 1.5G'),
    mem_per_cpu: row('stage', kinds.size, 'Memory for each CPU, in place of mem'),
    walltime: row('stage', kinds.time, 'Time limit of a batch: 90 (minutes), 2h30m, 1-12:00:00', { short: 't' }),
    partition: row('stage', text('name'), 'Partition or queue; auto picks the largest that fits', { aliases: ['queue'], short: 'p' }),
    account: row('stage', text('name'), 'Account to charge', { short: 'A' }),
    qos: row('stage', text('name'), 'Quality of service'),
    gres: row('stage', text('list'), 'Generic resources: gpu:a100:2'),
    gpus: row('stage', kinds.jobGpus, 'GPUs for a batch: 2, a100:2'),
    constraint: row('stage', text('features'), 'Features that the node must have'),
    nodes_count: row('stage', count(1), 'Nodes for a job; a pool runs a worker on each'),
    ntasks: row('stage', count(1), "Tasks for a whole job, which each command's srun or mpirun starts"),
    ntasks_per_node: row('stage', count(1), 'Tasks on each node of a job'),
    exclusive: row('stage', toggle, 'Share the node with no other job', off),
    nodelist: row('stage', kinds.hosts, 'Batches rotate over these nodes: n[01-04],gpu7', none),
    exclude: row('stage', kinds.hosts, 'Nodes to avoid', none),
    slurm_decides: row('stage', toggle, 'Ask for no node and no partition', off),
    reservation: row('stage', text('name'), 'Reservation to run in'),
  },
  'The environment of commands': {
    cwd: row('command', kinds.path('dir'), 'The directory that commands run in (default: where you submit from)'),
    module: row('stage', kinds.words('names'), 'Environment modules to load', { ...none, aliases: ['modules'] }),
    conda_env: row('stage', text('name'), 'Conda environment to activate'),
    env: row('stage', kinds.environment, 'Variables to export; the value is taken literally', { default: {} }),
    setup: row('stage', kinds.shellLines, "Shell lines to run once before a batch's commands", none),
    teardown: row('stage', kinds.shellLines, "Shell lines to run once after a batch's commands, however they ended", none),
    container: row('command', kinds.path('image'), 'Run each command inside this Apptainer or Singularity image: a file, or docker://NAME'),
    container_args: row('stage', kinds.schedulerWords, 'More options for apptainer exec', none),
    snapshot: row('stage', kinds.commaList('patterns'), 'Copy these files at submission, for commands to run from $SLURMRUNNER_SNAPSHOT: *.py,conf', none),
    scratch: row('stage', kinds.scratch, "Give each attempt a TMPDIR of its own, and remove it: 1 under the node's, or under this directory"),
    split_gpus: row('stage', toggle, "Let every slot see all the job's GPUs", on),
    healthcheck: row('stage', kinds.shellLine, 'Runs before a batch; if it fails, the batch moves to another node'),
    pipefail: row('command', toggle, 'A pipeline fails when any part of it fails', off),
  },
  Failures: {
    timeout: row('command', kinds.seconds, 'Time limit of each command: 90 (seconds), 10m, 2h; 0 is none', { default: 0 }),
    retries: row('command', count(0), 'How often to try a failed command again, in place', { default: 0 }),
    retry_delay: row('command', kinds.seconds, 'How long to wait before each of those tries: 30 (seconds), 5m', { default: 0 }),
    retry_mem: row('stage', kinds.retrySteps(kinds.size), 'Memory to resubmit with after running out: 8G,16G,32G or 2x'),
    retry_walltime: row('stage', kinds.retrySteps(kinds.time), 'Time to resubmit with after running out: 4h,12h or 2x'),
    retry_steps: row('stage', count(1), 'Most resubmissions by a factor, or after a failed healthcheck', { default: 3 }),
    checkpoint: row('stage', kinds.checkpoint, 'Signal the commands this long before their job ends, and go on in a new job: USR1@120'),
    checkpoint_limit: row('stage', count(1), 'Most jobs that one command may take under checkpoint', { default: 20 }),
    failure_action: row('command', choice('abort_deps', 'abort_group', 'ignore'), 'What a failure stops: its dependants, the whole run, or nothing', { default: 'abort_deps' }),
    skip_existing: row('command', toggle, 'Skip a command whose declared outputs are up to date', off),
    keep_outputs: row('command', toggle, 'Leave old outputs in place when update reruns a command, as for rsync or make', off),
    find_files: row('command', toggle, 'Go by declared files only, not by those that a command names', on),
    observe: row('command', toggle, 'See which files commands really use (on under update); --noobserve goes by their names'),
    ignore_files: row('stage', kinds.commaList('patterns'), 'Files that are no input or output of any command: wandb/,*.db', none),
    kill_on_invalid_dep: row('stage', toggle, 'Leave jobs in the queue when what they wait for has failed', on),
    file_system_delay: row('run', kinds.seconds, 'How long a file written on another node may take to appear', { default: 30 }),
  },
  'Logs and results': {
    keep_logs: row('stage', choice('all', 'failed', 'packed'), 'Which logs of commands to keep; packed puts those of successes in one file for each worker', { default: 'all' }),
    print_output: row('invocation', toggle, "In a local run, print each command's output, whole and in order (on for a command after --)"),
    logdir: row('run', kinds.absolutePath('dir'), 'Put the logs under this directory, not in the run directory'),
    logname: row('stage', text('name'), 'Start the names of logs with this'),
    log_timestamps: row('stage', toggle, 'Start each line of output with the time and INFO or ERROR', off),
    show_processid: row('stage', toggle, "Start each line of output with the command's process id", off),
    process_table: row('run', kinds.absolutePath('file'), 'Write a Markdown table of command, exit code and duration'),
    metric: row('command', kinds.words('names'), 'Record the last NAME=number or NAME: number that each command prints', none),
    on_end: row('run', kinds.shellLine, 'Runs once when the run has ended, with the summary on standard input'),
    notify: row('run', text('address'), 'Have the scheduler send one mail when the run has ended'),
    plugins: row('run', kinds.absolutePaths, "ES modules that receive the run's events", none),
  },
  Scheduler: {
    scheduler: row('invocation', choice('slurm', 'pbs', 'sge', 'local', 'here'), 'Where to run; --local is this machine, --here the Slurm allocation that you are in, and --nolocal your cluster again', { default: 'slurm' }),
    connect: row('invocation', kinds.sshTarget, "Run the scheduler's commands through ssh: [user@]host or ssh://host:port"),
    clusters: row('run', text('names'), 'Slurm cluster to submit to'),
    scheduler_args: row('stage', kinds.schedulerWords, 'Raw options for sbatch or qsub', none),
    mail_type: row('stage', text('events'), 'When to send mail: BEGIN, END, FAIL, ALL'),
    user: row('stage', text('name'), 'Who gets the mail (default: the login name)'),
    node_path: row('stage', kinds.program, 'Node.js on the compute nodes (default: the one running now)'),
    template_file: row('stage', kinds.absolutePath('file'), 'A Handlebars template for job scripts'),
    vars: row('stage', kinds.templateVariables, 'Free values for the template', { default: {} }),
    storage: row('invocation', storageClasses, 'Storage classes for declared files; config files only', { default: {}, hide: 'flag' }),
    pbs_flavor: row('run', choice('openpbs', 'torque'), 'Which PBS this is (default: ask qsub --version)'),
    sge_pe: row('stage', text('name'), "Grid Engine's parallel environment for several CPUs", { default: 'smp' }),
    sge_mem_resource: row('stage', text('name'), "Grid Engine's resource for memory, counted per slot", { default: 'h_vmem' }),
  },
  'What runs a batch': {
    use_gnuparallel: row('stage', toggle, 'GNU parallel drives the batch', off),
    custom_command: row('stage', kinds.shellLine, 'A program of yours runs the batch', { aliases: ['use_custom'] }),
    use_processes: row('stage', toggle, "slurmrunner's own worker, which is the default", { hide: 'help' }),
    use_threads: row('stage', toggle, 'The same as use_processes', { hide: 'help' }),
    using_mce: row('stage', toggle, 'Has no effect', { hide: 'help' }),
    metastr: noEffect,
    twait: noEffect,
    job_scheduler_id: noEffect,
  },
};

type Merged<Union> = (Union extends unknown ? (part: Union) => void : never) extends (all: infer All) => void
  ? All
  : never;
type Table = Merged<(typeof GROUPS)[keyof typeof GROUPS]>;

export type Key = keyof Table;
type ValueOf<K extends Key> = ReturnType<Table[K]['kind']['read']>;
type KeyWithDefault = { [K in Key]: Table[K] extends { default: unknown } ? K : never }[Key];

/** What the user gave. */
export type Given = { [K in Key]?: ValueOf<K> };

/** Under `--here`: the size that a stage has set for its jobs. A command that states nothing gets the share that it would have had. */
interface StatedJobSize {
  cpus: number;
  /** 0 if it has set none. */
  megabytes: number;
  /** Undefined if it has set no `cpus_per_task`. */
  cpusOfCommand?: number;
}

/** What the user gave, with the defaults filled in. */
export type Settings = Given & { [K in KeyWithDefault]: ValueOf<K> } & { statedJobSize?: StatedJobSize };

export const TABLE = Object.assign({}, ...Object.values(GROUPS)) as Record<Key, Row>;
export const KEYS = Object.keys(TABLE) as Key[];
