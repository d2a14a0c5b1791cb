// A pool's queue is a numbered series of entries. A command belongs to the last entry that names it.
import { randomUUID } from 'node:crypto';
import { dirname, join } from 'node:path';
import { fromRanges, IdList, toRanges } from '../../common/collections.js';
import type { Request } from '../../settings/requests.js';
import { replaceFile } from '../files.js';
import type { PoolPaths } from '../folder-paths.js';
import type { RunPaths } from '../paths.js';
import { listFolder, readJson } from '../shared-files.js';
import type { StageSpec } from './job-spec.js';
import type { Invalidation } from './ledger-entries.js';
import { links } from './links.js';

/** XFS allows a link 1,024 bytes. A longer queue entry is a file that the link names. */
const LONGEST_LINK = 900;

/** Some commands of one stage. */
export interface QueueEntry {
  stage: number;
  /** As ranges. */
  commands: string;
  /** Their attempts count as this job's, whichever worker makes them. */
  fromJob: number;
  /** Each has prerequisites of its own, and so is claimed by itself. */
  singly?: boolean;
  /** The most that any of them needs, where commands state that. */
  request?: Request;
  /** They were in the queue before, and go first. */
  returned?: boolean;
  /** A walltime cut them off, so they are for a worker that has just started. */
  forFreshWorker?: boolean;
  /** A result was invalidated, which workers of earlier jobs may still believe. */
  forNewJobs?: boolean;
  /** A worker died under them, so each worker runs only one at a time. */
  suspect?: boolean;
  /** They failed on this node, which seems to be broken. */
  notOn?: string;
  /** For workers that were sent before the plan had this stage. */
  stageSpec?: StageSpec;
  /** With that: the invalidations that the parts of the plan came with. */
  invalidations?: Invalidation[];
}

/** The queue entries after the first `known`. */
export function readQueueEntries(paths: PoolPaths, known = 0, afresh = true): QueueEntry[] {
  const entries: QueueEntry[] = [];
  for (;;) {
    const path = paths.queueEntry(known + entries.length + 1);
    const text = links.read(path, afresh);
    if (text === undefined) return entries;
    entries.push(
      (text.startsWith('{') ? JSON.parse(text) : readJson(join(dirname(path), text))) as QueueEntry,
    );
  }
}

/** Adds a queue entry, less any commands that someone else has added after the first `known`. */
export function addQueueEntry(paths: PoolPaths, known: number, entry: QueueEntry): void {
  for (let { commands } = entry; commands !== '';) {
    let text = JSON.stringify({ ...entry, commands });
    if (text.length > LONGEST_LINK) {
      const name = `${randomUUID()}.json`;
      replaceFile(join(dirname(paths.queueEntry(1)), name), text);
      text = name;
    }
    if (links.create(paths.queueEntry(known + 1), text)) return;
    const newer = readQueueEntries(paths, known);
    const added = new Set(newer.flatMap((other) => fromRanges(other.commands)));
    commands = toRanges(fromRanges(commands).filter((id) => !added.has(id)));
    known += newer.length;
  }
}

/** The commands that have gone to a pool since a job was submitted. Started again by hand, it must leave them alone. */
export function pooledSince(paths: RunPaths, job: number): (command: number) => boolean {
  const entries = listFolder(paths.pools).flatMap((name) => readQueueEntries(paths.pool(Number(name))));
  const lists = entries.flatMap(({ fromJob, commands }) => (fromJob > job ? new IdList(commands) : []));
  return (command) => lists.some((list) => list.has(command));
}
