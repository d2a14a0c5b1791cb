// Makes an attempt's trace, from the files that its command names and from what the observer saw.
import { resolve } from 'node:path';
import { unique } from '../../common/collections.js';
import { SNAPSHOT_VARIABLE } from '../../common/job-variables.js';
import type { Reason } from '../../common/reasons.js';
import { type CommandFile, isSpelledOutput } from '../../files/command-files.js';
import type { FileWatch } from '../../files/file-watch.js';
import { ownFolders } from '../../files/listings.js';
import { eventsIn } from '../../files/observed/events.js';
import { FileUses } from '../../files/observed/file-uses.js';
import { Observation } from '../../files/observed/observation.js';
import { observedRecord } from '../../files/observed/observed-record.js';
import { digestOfOutputs } from '../../files/observed/outputs-digest.js';
import { variablesReaching } from '../../files/shell-variables.js';
import type { CopiedInputs } from '../../files/copied-inputs.js';
import type { Command } from '../../plan/types.js';
import type { JobSpec } from '../../record/formats/job-spec.js';
import type { OpenAttempt } from '../../record/formats/partial-work.js';
import { storeFileRecord } from '../../record/formats/stored-traces.js';
import { type FileRecord, settingDigests, type Trace } from '../../results/trace.js';
import type { Settings } from '../../settings/table.js';
import type { Records } from '../process/observer-log.js';
import type { Environment } from '../process/shell.js';
import { usesSrun } from '../process/slot-resources.js';
import type { Worker } from './worker.js';

const MOST_REASONS = 5;

interface Context {
  worker: Worker;
  spec: JobSpec;
  environment: Environment;
  codeCopy?: CopiedInputs;
}

interface Ending {
  /** The declared outputs that the attempt made. */
  made?: string[];
  wasSkipped?: boolean;
  hasSucceeded?: boolean;
  records?: Records;
  scratch?: string;
}

/** A trace whose file record has not been stored yet. */
type OpenTrace = Trace & { record: FileRecord };

export class AttemptTrace {
  /** Whether the command is to start with the observer. */
  readonly isObserved: boolean;
  /** An input that changed while the attempt ran. */
  changedInput?: string;
  private readonly watch: FileWatch;
  /** Why it is not observed, though it should be. */
  private readonly obstacle?: Reason;
  private began = 0;

  /** `settings` has the command's own options on top. */
  constructor(
    private readonly command: Command,
    private readonly settings: Settings,
    private readonly context: Context,
  ) {
    this.watch = context.worker.watchFiles(command, settings, context.environment);
    const isWanted = settings.find_files && (settings.observe ?? context.spec.isOfUpdate) === true;
    if (isWanted && settings.container) this.obstacle = { cause: 'in_container' };
    else if (isWanted && usesSrun(settings)) this.obstacle = { cause: 'runs_elsewhere', subject: 'srun' };
    this.isObserved = isWanted && !this.obstacle;
  }

  async begin(): Promise<void> {
    await this.watch.begin();
    this.began = Date.now();
  }

  /**
   * What the next attempt should know if this one is killed. Undefined if that is nothing. A script may make
   * the `formerOutputs` again, without a word of the command naming them.
   */
  describeOpen(formerOutputs: string[] = []): OpenAttempt | undefined {
    const absent = this.watch.absentAtFirst;
    if (absent.length === 0 && !this.isObserved) return undefined;
    const namesOf = (files: CommandFile[]) =>
      unique(files.flatMap(({ name, pattern }) => (pattern ? [] : name)));
    const hasOutputs = absent.some(isSpelledOutput) || formerOutputs.length > 0;
    return {
      began: this.began,
      present: hasOutputs ? this.watch.presentAtFirst : [],
      absent: unique([...namesOf(absent), ...formerOutputs]),
      outputs: unique([...namesOf(absent.filter(isSpelledOutput)), ...formerOutputs]),
      globs: absent.flatMap(({ pattern, mention }) => (mention === 'out' && pattern) || []),
      settings: settingDigests(this.settings),
    };
  }

  async end(ending: Ending): Promise<OpenTrace> {
    const { command, settings, context } = this;
    const { worker, spec, environment } = context;
    worker.fingerprints.isInHurry = worker.stop.aborted;
    const { record, ...seen } = ending.records
      ? await this.observedFiles(ending.records, ending)
      : await this.namedFiles(ending.wasSkipped);
    return {
      version: 2,
      settings: settingDigests(settings),
      tools: toolsOf(settings),
      variables: variablesReaching(command, spec.shellVariables, environment.variables),
      isRemake: worker.epochs.isRemake(command.id) || undefined,
      ...seen,
      record: { ...record, made: ending.made },
    };
  }

  /** As the journal is to have it. */
  stored({ record, ...trace }: OpenTrace): Trace {
    return { ...trace, ...storeFileRecord(this.context.worker.paths, record, this.command) };
  }

  private async namedFiles(wasSkipped = false): Promise<OpenTrace> {
    const record = this.withWholeCodeCopy(await this.watch.end({ wasSkipped }));
    this.changedInput = this.watch.changedInput;
    const { obstacle } = this.context.worker.observer;
    const unseen =
      this.isObserved && obstacle ? { cause: 'no_observer' as const, subject: obstacle } : this.obstacle;
    return { record, unseen: unseen && !wasSkipped ? [unseen] : undefined };
  }

  /** Unobserved, a command that names its copy of the code may have read any file of it. */
  private withWholeCodeCopy(record: FileRecord): FileRecord {
    const { codeCopy } = this.context;
    return codeCopy && this.command.text.includes(SNAPSHOT_VARIABLE) ? codeCopy.addAllTo(record) : record;
  }

  private async observedFiles(records: Records, { scratch, hasSucceeded }: Ending): Promise<OpenTrace> {
    const { worker, spec, environment, codeCopy } = this.context;
    const seconds = (Date.now() - this.began) / 1000;
    const { ignore_files: ignoredPatterns } = this.settings;
    const observation = new Observation(eventsIn(records.bytes), {
      project: spec.cwd,
      ownFolders: ownFolders(worker.paths.outdir, this.settings),
      variables: environment.variables,
      scratch,
      codeCopy: codeCopy?.folder,
      ignoredPatterns,
      named: this.watch.namedInputs,
    });
    const { unseen } = observation;
    if (records.isIncomplete) unseen.push({ cause: 'incomplete_log' });
    const { watch } = this;
    const uses = new FileUses(observation, watch, worker.fingerprints, this.began);
    const directory = resolve(spec.cwd, this.settings.cwd ?? '.');
    const { text, values } = this.command;
    const seen = await observedRecord({ text, values, directory }, { observation, watch, uses });
    this.changedInput = uses.changedInput ? observation.places.nameOf(uses.changedInput) : watch.changedInput;
    if (unseen.length > 0) {
      return { record: this.withWholeCodeCopy(seen), unseen: unseen.slice(0, MOST_REASONS) };
    }
    const record = codeCopy?.addObservedTo(seen, observation) ?? seen;
    const hasOtherEffects = () =>
      observation.hasOtherEffects || [...observation.ignoredWrites].some((path) => uses.look(path)?.isFile());
    const isComparable = hasSucceeded && !hasOtherEffects();
    const outputs = isComparable ? await digestOfOutputs(record, spec.cwd, seconds) : undefined;
    return {
      record,
      isObserved: true,
      outputs,
      ignored: ignoredPatterns.length > 0 ? ignoredPatterns : undefined,
    };
  }
}

function toolsOf({ container, module, conda_env }: Settings): Trace['tools'] {
  return (container ?? conda_env ?? module[0]) === undefined ? undefined : { container, module, conda_env };
}
