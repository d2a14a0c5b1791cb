// The ledger is the submitting side's journal: what was wanted, and which job took it.
import { byId, fromRanges, largest } from '../../common/collections.js';
import { RecordError } from '../../common/errors.js';
import type { ProcessId } from '../../common/processes.js';
import { NO_FACTS } from '../../plan/sizes.js';
import { emptyLayer, stack } from '../../settings/layers.js';
import type { RunPaths } from '../paths.js';
import { exists, readJson } from '../shared-files.js';
import { isTaken, type JournalFile, JournalWriter, readJournal, takeInTurn } from './journal.js';
import type { Assignment, Invalidation, Job, LedgerEntry, PoolRecord } from './ledger-entries.js';
import { StopEntries } from './stops.js';

interface LedgerHeader {
  revision: number;
}

export class Ledger {
  /** In order. A command belongs to the last one that names it. */
  assignments: Assignment[] = [];
  /** The settings given to `resume`, which beat all others. */
  overrides = emptyLayer();
  sizingFacts = NO_FACTS;
  readonly pools: PoolRecord[] = [];
  readonly endedByUs = new Set<string | undefined>();
  readonly invalidations: Invalidation[] = [];
  readonly stops = new StopEntries();
  readonly fileOrder = new Map<number, number[]>();
  /** The commands that have run again for a race since the last `resume`. */
  readonly raced = new Set<number>();
  /** How often `resume` has been called. */
  resumes = 0;
  isUpdated?: true;
  isAutomatic = false;
  /** The slurmrunner that sees a run through, locally or under `--here`. */
  attendant?: ProcessId;
  /** Why the last automatic submission failed. */
  lastError?: string;
  /** Someone is submitting at this moment. */
  busy = false;
  /** The first job that waited for the present `afterok`. */
  afterokFromJob = 0;
  /** The attempts of this job and later ones were made since the last `resume` that wanted any. */
  resumedFromJob = 0;
  private readonly leftOuts: Extract<LedgerEntry, { type: 'left_out' }>[] = [];
  private isResuming = false;
  private lastQueued = 0;

  static read(paths: RunPaths, unwritten: LedgerEntry[] = []): Ledger {
    const ledger = new Ledger();
    const files = readLedgerFiles(paths);
    for (const entry of readFirstEntries(paths)) ledger.apply(entry);
    for (const { header, entries } of files) {
      // Of another revision of the plan, only the job numbers matter: they are never used twice.
      for (const stored of entries) {
        const entry = withKeyRenamed(stored, STORED_KEY, 'retryLevel');
        if (header?.revision !== paths.revision && entry.type !== 'queued') continue;
        if (poolNamedBy(entry) > ledger.pools.length) throw lostEntries(files);
        ledger.apply(entry);
      }
    }
    for (const entry of unwritten) ledger.apply(entry);
    ledger.busy = isTaken(files.at(-1));
    return ledger;
  }

  get jobs(): Job[] {
    return this.assignments.flatMap((assignment) => (assignment.type === 'job' ? [assignment.job] : []));
  }

  /** As ranges. An entry is written before its part, and counts only once the plan has that. */
  leftOut(parts = 1): string {
    return this.leftOuts.findLast((entry) => entry.parts <= parts)?.commands ?? '';
  }

  get hasLeftOutEver(): boolean {
    return this.leftOuts.length > 0;
  }

  job(number: number): Job | undefined {
    const found = this.assignments.findLast((other) => other.type === 'job' && other.job.number === number);
    return found?.type === 'job' ? found.job : undefined;
  }

  get nextNumber(): number {
    return Math.max(
      this.lastQueued + 1,
      (this.jobs.at(-1)?.number ?? 0) + 1,
      largest(this.invalidations, ({ epoch }) => epoch),
    );
  }

  apply(entry: LedgerEntry): void {
    if (this.isResuming && entry.type === 'want') this.resumedFromJob = entry.fromJob;
    this.isResuming = entry.type === 'resume';
    switch (entry.type) {
      case 'intent':
        this.assignments.push({ type: 'job', job: { ...entry.job } });
        break;
      case 'queued': {
        const job = this.job(entry.number);
        if (job) job.receipt = entry.receipt;
        this.lastQueued = Math.max(this.lastQueued, entry.number);
        this.lastError = undefined;
        break;
      }
      case 'not_queued':
        this.assignments = this.assignments.filter(
          (other) => other.type !== 'job' || other.job.number !== entry.number,
        );
        break;
      case 'pool':
        this.pools.push({ ...entry.pool });
        break;
      case 'pool_grew':
        byId(this.pools, entry.number).stages = entry.stages;
        break;
      case 'invalidate':
        this.invalidations.push(entry);
        for (const id of entry.why === 'race' ? fromRanges(entry.commands) : []) this.raced.add(id);
        break;
      case 'file_order':
        for (const [id, makers] of entry.makers) this.fileOrder.set(id, makers);
        break;
      case 'sizing_facts':
        this.sizingFacts = entry.facts;
        break;
      case 'updated':
        this.isUpdated = true;
        break;
      case 'left_out':
        this.leftOuts.push(entry);
        break;
      case 'stopped':
      case 'stops_cleared':
        this.stops.apply(entry);
        break;
      case 'pool_closed':
        byId(this.pools, entry.number).isClosed = true;
        break;
      case 'dismissed':
        for (const id of entry.ids) this.endedByUs.add(id);
        break;
      case 'want':
      case 'pooled':
        this.assignments.push(entry);
        break;
      case 'resume':
        this.resumes++;
        this.raced.clear();
        this.stops.noteResume();
        if (entry.layer.given.afterok) this.afterokFromJob = this.nextNumber;
        this.overrides = stack(this.overrides, entry.layer);
        this.isAutomatic = false;
        this.lastError = undefined;
        break;
      case 'handover':
        [this.isAutomatic, this.attendant] = [true, entry.process];
        break;
      case 'trouble':
        this.lastError = entry.message;
        if (entry.final) this.isAutomatic = false;
    }
  }
}

export type LedgerWriter = JournalWriter<LedgerEntry>;

/** The name that a retry level has on disk. Follow-up jobs of earlier releases may still be reading the ledger. */
const STORED_KEY = 'escalation';

export function writeEntry(writer: LedgerWriter, entry: LedgerEntry): void {
  writer.write(withKeyRenamed(entry, 'retryLevel', STORED_KEY));
}

/** In the entry itself, or in its job or pool. */
function withKeyRenamed<T extends object>(object: T, from: string, to: string): T {
  const { [from]: value, ...renamed } = object as Record<string, unknown>;
  if (value) renamed[to] = value;
  for (const key of ['job', 'pool']) {
    if (renamed[key] instanceof Object) renamed[key] = withKeyRenamed(renamed[key], from, to);
  }
  return renamed as T;
}

function poolNamedBy(entry: LedgerEntry): number {
  if (entry.type === 'intent') return entry.job.pool?.number ?? 0;
  if (entry.type === 'pooled') return entry.pool;
  return entry.type === 'pool_closed' || entry.type === 'pool_grew' ? entry.number : 0;
}

function lostEntries(files: JournalFile<unknown, unknown>[]): RecordError {
  const { path } = files.find(({ closed }) => !closed) ?? byId(files, 1);
  return new RecordError(
    `cannot read the ledger: ${path} is empty or cut short. Restore it, or start a new run`,
  );
}

/** These are written with the revision, so that a plan and what it needs of the ledger take effect together. */
function readFirstEntries({ firstEntries }: RunPaths): LedgerEntry[] {
  return exists(firstEntries) ? (readJson(firstEntries) as LedgerEntry[]) : [];
}

function readLedgerFiles(paths: RunPaths): JournalFile<LedgerHeader, LedgerEntry>[] {
  return readJournal(paths.ledger);
}

/** Waits until nobody else is submitting or cancelling, and keeps them out until the writer is closed. */
export function takeLedger(
  paths: RunPaths,
  signal?: AbortSignal,
  onWait?: (holder?: ProcessId) => void,
): Promise<LedgerWriter> {
  const header: LedgerHeader = { revision: paths.revision };
  return takeInTurn(paths.ledger, header, signal, onWait);
}
