// Where files came from: the attempts that wrote them, and the attempts that wrote what those read.
import { entryOf, unique } from '../common/collections.js';
import { isWithin } from '../common/paths.js';
import type { FilesNow } from '../files/files-now.js';
import type { FileHistory, Write } from './file-history.js';
import type { Memory, PastAttempt, Result } from './memory.js';
import {
  type FileEntry,
  type FileRecord,
  type Fingerprint,
  FOLDER,
  haveSameContent,
  isFoundByPrefix,
  onlyAdded,
  wasOnlyGlancedAt,
} from './trace.js';

/** One attempt, with the whole paths of its files. */
export interface Origin {
  result: Result;
  attempt: PastAttempt;
  record: FileRecord;
  inputs: string[];
  outputs: string[];
  /** By path: how it found each file. */
  states: Map<string, Fingerprint | undefined>;
}

export class Origins {
  private readonly known = new Map<PastAttempt, Origin>();

  constructor(
    private readonly past: {
      memory: Memory;
      history: FileHistory;
      now: Pick<FilesNow, 'pathOf' | 'isFolder'>;
    },
  ) {}

  /** The attempts whose work the file holds, the oldest first. A folder stands for the files in it. */
  of(path: string): Origin[] {
    const { history, now } = this.past;
    const inside = now.isFolder(path)
      ? [...history.writes.keys()].filter((each) => isWithin(each, path))
      : [];
    const files = inside.filter((each) => !now.isFolder(each));
    return this.originsOf((files.length > 0 ? files : [path]).flatMap((each) => this.writesBehind(each)));
  }

  /** With all that they were made from, each after its makers. `raw` are the inputs that no command made. */
  withAncestors(start: Origin[]): { origins: Origin[]; raw: string[] } {
    const [origins, raw] = [new Set(start), new Set<string>()];
    const makersOf = new Map<Origin, Origin[]>();
    for (const reader of origins) {
      for (const path of reader.inputs) {
        const makers = this.originsOf(this.writesBehind(path, reader));
        if (makers.length === 0) raw.add(path);
        for (const maker of makers) {
          origins.add(maker);
          entryOf(makersOf, reader, () => []).push(maker);
        }
      }
    }
    // A maker that ran again, and left its output as it was, is later than its readers.
    const ordered: Origin[] = [];
    const place = (origin: Origin) => {
      if (!origins.delete(origin)) return;
      makersOf.get(origin)?.forEach(place);
      ordered.push(origin);
    };
    byTime([...origins]).forEach(place);
    return { origins: ordered, raw: [...raw] };
  }

  readersOf(path: string): Origin[] {
    const readers = unique(this.past.history.readsOf(path).map(({ result }) => result));
    return byTime(
      readers.flatMap((result) =>
        this.originOf(
          result,
          result.attempts.findLast(({ end }) => end?.basis),
        ),
      ),
    );
  }

  /** The write that began the file, and those that then added to it or edited it: as it is now, or as `reader` found it. */
  private writesBehind(path: string, reader?: Origin): Write[] {
    const { history } = this.past;
    const sure = history.sureWritesOf(path);
    const known = sure.length > 0 ? sure : history.writesOf(path).filter(({ doubt }) => doubt === 'guessed');
    const all = known.filter(({ entry }) => entry.after);
    const writes = reader ? this.writesSeenBy(reader, path, all) : all;
    const beginsAnew = ({ entry }: Write) =>
      !onlyAdded(entry) && entry.use !== 'edited' && (entry.use !== 'changed' || !entry.before);
    const since = writes.slice(Math.max(0, writes.findLastIndex(beginsAnew)));
    // Of several attempts of one command, the last has the word.
    return [...new Map(since.map((write) => [write.result, write])).values()];
  }

  /** A later write that left the same content stands in for the one that was read, as it does for `update`. */
  private writesSeenBy({ attempt: { start }, result, states }: Origin, path: string, all: Write[]): Write[] {
    const others = all.filter((write) => write.result !== result);
    const last = others.findLastIndex(({ entry }) => haveSameContent(entry.after, states.get(path)));
    return last >= 0
      ? others.slice(0, last + 1)
      : others.filter(({ began, isRemake }) => began < start.time || isRemake);
  }

  private originsOf(writes: Write[]): Origin[] {
    const attemptOf = ({ result, began }: Write) =>
      result.attempts.findLast(({ start }) => start.time === began);
    return byTime(unique(writes.flatMap((write) => this.originOf(write.result, attemptOf(write)))));
  }

  private originOf(result: Result, attempt: PastAttempt | undefined): Origin[] {
    const { memory, history, now } = this.past;
    if (!attempt) return [];
    const describe = (): Origin => {
      const record = memory.filesOf(attempt.end?.basis) ?? {};
      const { inputs, outputs } = inputsAndOutputsOf(record, (entry) => history.isRead(entry));
      const inSets = (record.sets ?? []).flatMap(({ pattern }) => {
        const written = history.writtenMatchesOf(pattern);
        return written.length > 0 ? written : now.pathOf(pattern);
      });
      const paths = (names: string[]) => names.map((name) => now.pathOf(name));
      return {
        result,
        attempt,
        record,
        inputs: unique([...paths(inputs), ...inSets]),
        outputs: paths(outputs),
        states: new Map(record.files?.map(({ path, before }) => [now.pathOf(path), before])),
      };
    };
    return [entryOf(this.known, attempt, describe)];
  }
}

/** By name. Folders are left out, and so are the files that the attempt only asked about. */
export function inputsAndOutputsOf(
  { files = [] }: FileRecord,
  isRead = ({ use }: FileEntry) => use === 'read',
): { inputs: string[]; outputs: string[] } {
  const isInput = (entry: FileEntry) =>
    (isRead(entry) || entry.use === 'edited') && entry.before !== undefined && entry.before !== FOLDER;
  const isOutput = (entry: FileEntry) =>
    !isRead(entry) && entry.after !== undefined && entry.after !== FOLDER;
  const namesOf = (entries: FileEntry[]) => entries.map(({ path }) => path);
  const inputs = files.filter((entry) => isInput(entry) && !wasOnlyGlancedAt(entry));
  return {
    inputs: namesOf([
      ...inputs.filter((entry) => !isFoundByPrefix(entry)),
      ...inputs.filter(isFoundByPrefix),
    ]),
    outputs: namesOf(files.filter(isOutput)),
  };
}

function byTime(origins: Origin[]): Origin[] {
  return origins.sort((a, b) => a.attempt.start.time - b.attempt.start.time);
}
