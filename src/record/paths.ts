import { basename, dirname, join } from 'node:path';
import { digest, safeName } from '../common/words.js';
import { CutoffPaths, folder, PoolPaths } from './folder-paths.js';
import { asideIn } from './outdir-paths.js';

const TOP_LEVEL_JOBS = 999;

/** All that slurmrunner writes at the top of a run. Anything else there is the user's. */
const OWN_NAME =
  /^(run\.json|plan|ledger|jobs|logs|files|engine|provenance|templates|snapshots|images|ends|cancelled|aborted|heartbeat|\d{3}_.*\.(sh|in))(\.\d+\.tmp)?$/;

export function isOwnNameInRun(name: string): boolean {
  return OWN_NAME.test(name);
}

export function jobName(number: number, jobname: string): string {
  return `${String(number).padStart(3, '0')}_${safeName(jobname)}`;
}

export interface NamedJob {
  number: number;
  name: string;
}

export interface LogSettings {
  logdir?: string;
  logname?: string;
}

/** Every file name in a run directory. An edited infile starts a new revision of the plan. */
export class RunPaths {
  readonly planDir: string;

  constructor(
    readonly dir: string,
    readonly revision: number,
  ) {
    this.planDir = join(dir, 'plan', String(revision));
  }

  static manifestIn(dir: string): string {
    return join(dir, 'run.json');
  }

  get oldOutputs(): string {
    return `${this.dir}/files/old-outputs`;
  }

  oldOutputsOf(workName: string): string {
    return `${this.oldOutputs}/${workName.slice(0, 2)}.json`;
  }

  get outdir(): string {
    return dirname(this.dir);
  }

  get aside(): string {
    return asideIn(this.outdir);
  }

  get manifest(): string {
    return RunPaths.manifestIn(this.dir);
  }

  get ledger(): string {
    return join(this.dir, 'ledger', 'pass');
  }

  /** Present from `cancel` until `resume`. */
  get cancelled(): string {
    return join(this.dir, 'cancelled');
  }

  /** Present from a failure under `abort_group` until `resume`. */
  get aborted(): string {
    return join(this.dir, 'aborted');
  }

  /** For watchers of a local run on other hosts: its worker touches this, and at its end writes its id there. */
  get heartbeat(): string {
    return join(this.dir, 'heartbeat');
  }

  /** Unless `logdir` names another place. */
  get logs(): string {
    return `${this.dir}/logs`;
  }

  get batches(): string {
    return join(this.planDir, 'batches');
  }

  get groups(): string {
    return join(this.planDir, 'groups');
  }

  engine(build: string): string {
    return join(this.dir, 'engine', build);
  }

  get provenance(): string {
    return join(this.dir, 'provenance');
  }

  provenanceAt(time: number): string {
    return `${this.provenance}/${time}.${process.pid}.json`;
  }

  infileCopy(digest: string): string {
    return `${this.provenance}/${digest.slice(0, 12)}.in`;
  }

  /** The run's copy of a `template_file`. */
  template(original: string): string {
    return join(this.dir, 'templates', `${digest(original).slice(0, 12)}.hbs`);
  }

  /** A folder with the files that the setting `snapshot` has copied. Their list lies beside it. */
  codeCopy(name: string): string {
    return join(this.dir, 'snapshots', name);
  }

  get latestCodeCopies(): string {
    return join(this.dir, 'snapshots', 'latest.json');
  }

  /** The run's copy of an image from a registry. */
  image(uri: string): string {
    return join(this.dir, 'images', `${digest(uri).slice(0, 12)}.sif`);
  }

  /** Under `print_output`: what the commands have written, until it is their turn. */
  get spool(): string {
    return `${this.planDir}/spool`;
  }

  get globs(): string {
    return `${this.planDir}/globs.json`;
  }

  growth(parts: number): string {
    return `${this.planDir}/growth.${parts}.json`;
  }

  outline(parts: number): string {
    return `${this.planDir}/outline.${parts}.json`;
  }

  get notice(): string {
    return `${this.planDir}/notice.json`;
  }

  /** The ledger entries that come with the revision. */
  get firstEntries(): string {
    return `${this.planDir}/invalidated.json`;
  }

  /** The results of commands that the plan no longer has. */
  get departed(): string {
    return `${this.planDir}/departed.json`;
  }

  /** A run ends anew once it has had more jobs, or has come to succeed. */
  end(lastJob: number, hasSucceeded: boolean): string {
    return join(this.dir, 'ends', `${lastJob}${hasSucceeded ? '.succeeded' : ''}`);
  }

  /** Each file there is something that a worker wants the user to know. */
  get warnings(): string {
    return `${this.planDir}/warnings`;
  }

  journal(batch: number): string {
    return `${this.planDir}/journals/${folder(batch)}/${batch}`;
  }

  get pools(): string {
    return `${this.planDir}/pools`;
  }

  pool(number: number): PoolPaths {
    return new PoolPaths(`${this.pools}/${number}`);
  }

  get cutoffs(): string {
    return `${this.planDir}/cutoffs`;
  }

  cutoff(name: string): CutoffPaths {
    return new CutoffPaths(`${this.cutoffs}/${name}`);
  }

  get workers(): string {
    return `${this.planDir}/workers`;
  }

  workerJournal(worker: string): string {
    return `${this.workers}/${worker}`;
  }

  /** Says that a whole batch or stage has passed. An invalidation gives it a new name, so none is ever removed. */
  passed(what: 'batch' | 'stage', id: number, epoch: number): string {
    return `${this.planDir}/passed/${folder(id)}/${what}-${id}${epoch > 0 ? `.${epoch}` : ''}`;
  }

  script(job: NamedJob): string {
    return join(job.number <= TOP_LEVEL_JOBS ? this.dir : this.jobFolder(job.number), `${job.name}.sh`);
  }

  jobInfile(job: NamedJob): string {
    return this.script(job).replace(/sh$/, 'in');
  }

  jobSpec(job: number): string {
    return join(this.jobFolder(job), `${job}.json`);
  }

  /** How large a worker's running commands were, for when it is killed with no time to say. */
  lastSizes(job: number, place: string): string {
    return join(this.jobFolder(job), `${job}.sizes`, `${place}.json`);
  }

  /** Has a file for each job of which the scheduler has said that it ended a task. */
  get endings(): string {
    return join(this.dir, 'jobs', 'endings');
  }

  /** What the scheduler and the script print: a file, or for an array a folder. */
  jobOutput(job: NamedJob & { array: boolean }): string {
    return join(this.jobFolder(job.number), job.array ? job.name : `${job.name}.log`);
  }

  commandLog(settings: LogSettings, command: number, attempt: number): string {
    return `${this.logPrefix(settings, command)}CMD_${command}.${attempt}.log`;
  }

  /** The start of the names of a batch's own files, such as its MAIN log. */
  batchFile(
    settings: LogSettings,
    job: NamedJob,
    batch: { id: number; first: number },
    kind: string,
  ): string {
    return `${this.logPrefix(settings, batch.first)}${kind}_${job.name}.${batch.id}`;
  }

  /** The start of the names of a worker's own files, such as its packed logs. */
  workerFile(settings: LogSettings, job: NamedJob, place: string, kind: string): string {
    return `${this.logPrefix(settings, 0)}${kind}_${job.name}.${place}`;
  }

  fileRecord(digest: string): string {
    return `${this.dir}/files/${digest.slice(0, 2)}/${digest.slice(2, 24)}.json`;
  }

  /** The fingerprints that `update` had to work out, so that it reads no file twice. */
  get knownFingerprints(): string {
    return `${this.dir}/files/known.json`;
  }

  /** Paths are recorded relative to the run, so that it can be moved. */
  relative(path: string): string {
    return path.startsWith(`${this.dir}/`) ? path.slice(this.dir.length + 1) : path;
  }

  absolute(path: string): string {
    return path.startsWith('/')
      ? path
      : path.startsWith('../')
        ? join(this.dir, path)
        : `${this.dir}/${path}`;
  }

  private jobFolder(job: number): string {
    return join(this.dir, 'jobs', folder(job));
  }

  private logPrefix({ logdir, logname }: LogSettings, command: number): string {
    const root = logdir ? join(logdir, basename(this.dir)) : this.logs;
    return `${root}/${folder(command)}/${logname ? `${safeName(logname)}_` : ''}`;
  }
}
