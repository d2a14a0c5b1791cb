// Commands that share a file, and that nothing put in order. This holds the traces of a run at rest against each other,
// and looks at no file.
import { resolve } from 'node:path';
import { byId, entryOf, groupBy } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { isDone } from '../common/events.js';
import { orderingOf, type WaitsFor } from '../plan/prerequisites.js';
import type { Command, Plan } from '../plan/types.js';
import type { Attempt } from '../record/formats/batch-journal.js';
import type { CommandStatus } from '../record/rules/states.js';
import { NameIndex } from '../shell/name-index.js';
import { literal, matcherOf } from '../shell/patterns.js';
import { isEarlierInInfile } from './file-order.js';
import {
  CLOCK_SKEW_MS,
  type FileEntry,
  type FileRecord,
  type Fingerprint,
  FOLDER,
  haveSameContent,
  type Listing,
  timeIn,
  type Trace,
  wasOnlyGlancedAt,
} from './trace.js';

export interface Race {
  command: Command;
  other: Command;
  file: string;
  /**
   * - `too_early`: the command read the file before the other, which is earlier in the infile, had written it
   * - `edited_twice`: the command changed the other's file in place, and so had an attempt of it that did not succeed
   * - `later_writer`: the command uses a file that the other writes, which is later in the infile
   * - `two_writers`: both write the file, and something reads it
   */
  kind: 'too_early' | 'edited_twice' | 'later_writer' | 'two_writers';
}

export interface RaceInput {
  plan: Plan;
  /** Only those whose files count. */
  statuses: CommandStatus[];
  cwd: string;
  filesOf: (trace?: Trace) => FileRecord | undefined;
  /** Whether the command ran again on purpose without those that wait for it. */
  ranAlone: (id: number) => boolean;
}

interface Done {
  status: CommandStatus;
  attempt: Attempt;
  trace: Trace;
  record: FileRecord;
}

interface Writing extends Done {
  entry: FileEntry;
}

/** `before` is undefined for a file that the command looked for in vain. A guess is from a listing of its folder. */
type Reading = Pick<FileEntry, 'path' | 'before' | 'isUnnamed'> & { isGuess?: true };

export function findRaces(input: RaceInput): Race[] {
  return new Races(input).all();
}

class Races {
  private readonly waitsFor: WaitsFor;
  private readonly done: Done[];
  /** By name, the earliest first. */
  private readonly writings = new Map<string, Writing[]>();
  private readonly matches = new Map<string, string[]>();
  private index?: NameIndex;

  constructor(private readonly input: RaceInput) {
    this.waitsFor = orderingOf(input.plan);
    this.done = input.statuses.flatMap((status) => {
      const attempt = status.attempts.at(-1);
      const trace = attempt?.end?.basis;
      const record = trace && (isDone(status) || status.state === 'failed') && input.filesOf(trace);
      return attempt && trace && record ? { status, attempt, trace, record } : [];
    });
    const successes = this.done.filter(({ status }) => isDone(status)).sort((a, b) => endOf(a) - endOf(b));
    for (const each of successes) {
      for (const entry of each.record.files ?? []) {
        const isSure = each.trace.isObserved ?? (entry.use === 'made' && !entry.foundBy);
        if (entry.use === 'read' || entry.use === 'cleared' || entry.after === FOLDER || !isSure) continue;
        entryOf(this.writings, entry.path, () => []).push({ ...each, entry });
      }
    }
  }

  all(): Race[] {
    if (this.writings.size === 0) return [];
    const read = new Set<string>();
    const races = this.done.flatMap((reader) => {
      const found = this.readingsOf(reader).flatMap((reading) => {
        if (reading.before) read.add(reading.path);
        return this.raceOver(reading, reader) ?? [];
      });
      return [...groupBy(found, ({ kind }) => kind).values()].flatMap((alike) => alike.slice(0, 1));
    });
    return [...races, ...[...read].flatMap((name) => this.twoWritersOf(name) ?? [])];
  }

  /** Of the files that some command wrote. */
  private readingsOf({ record, trace, status }: Done): Reading[] {
    const { files = [], missed = [], absent = [], globs = [], listings = [], sets = [] } = record;
    const isInput = (entry: FileEntry) =>
      entry.before && ['read', 'edited'].includes(entry.use) && !entry.foundBy && !wasOnlyGlancedAt(entry);
    const recorded = new Set(files.map(({ path }) => path));
    const unseen = (pattern: string) => this.writtenMatchesOf(pattern).filter((name) => !recorded.has(name));
    // Many programs list the folder that they work in, or write into, and take nothing from there.
    const writesInto = (folder: string) =>
      folder === '.' || files.some(({ use, path }) => use !== 'read' && path.startsWith(`${folder}/`));
    const missingFrom = ({ folder, only, names, changedAfter }: Listing) => {
      if (!only && writesInto(folder)) return [];
      const written = (only ?? ['*']).flatMap((pattern) => unseen(`${folder}/${pattern}`));
      return changedAfter === undefined ? written.filter((name) => !names?.includes(name)) : written;
    };
    const isOfOtherLine = (name: string) =>
      this.writings.get(name)?.some((writing) => writing.status.command.line !== status.command.line);
    const byGlob = (trace.isAccepted ? [] : [...globs, ...sets]).flatMap(({ pattern }) => unseen(pattern));
    const byListing = listings.flatMap(missingFrom);
    return [
      ...files.filter(isInput),
      ...[...missed, ...absent].map((path): Reading => ({ path, isUnnamed: true })),
      ...byGlob.filter(isOfOtherLine).map((path): Reading => ({ path })),
      ...byListing.filter(isOfOtherLine).map((path): Reading => ({ path, isGuess: true })),
    ].filter(({ path }) => this.writings.has(path));
  }

  private raceOver(reading: Reading, reader: Done): Race | undefined {
    const { command } = reader.status;
    const all = this.writings.get(reading.path) ?? [];
    const own = all.find(({ status }) => status === reader.status);
    // What the reader's dependants write comes afterwards for certain.
    const others = all.filter(
      ({ status }) => status !== reader.status && !this.waitsFor(status.command, command),
    );
    const race = (kind: Race['kind'], writing?: Writing) =>
      writing && { kind, command, other: writing.status.command, file: reading.path };
    if (!own) {
      return (
        race('too_early', this.missedWriting(reading, reader, others)) ??
        race('later_writer', this.laterWriting(reading, command, others))
      );
    }

    const maker = others.findLast(
      ({ entry, status }) => entry.use === 'made' && this.waitsFor(command, status.command),
    );
    if (maker && this.wasEditedTwice(own, all[all.indexOf(own) - 1] ?? maker)) {
      return race('edited_twice', maker);
    }
    // Commands that each change a common file are named as its writers.
    const isMadeEarlier = others.some((each) => each.entry.use === 'made' && writesEarlier(each, command));
    const editsOutput = own.entry.use === 'edited' && isMadeEarlier;
    return editsOutput ? race('too_early', this.missedWriting(reading, reader, others)) : undefined;
  }

  private missedWriting({ before }: Reading, reader: Done, others: Writing[]): Writing | undefined {
    const earlier = others.filter((writing) => writesEarlier(writing, reader.status.command));
    const sawFinalState = haveSameContent(before, earlier.at(-1)?.entry.after);
    return sawFinalState ? undefined : earlier.findLast((writing) => this.cameTooLate(writing, reader));
  }

  private laterWriting(
    { isUnnamed, isGuess }: Reading,
    reader: Command,
    others: Writing[],
  ): Writing | undefined {
    // What one row of a line makes unasked, and the others use, is a cache.
    const isCache = ({ status }: Writing) => isUnnamed && status.command.line === reader.line;
    const isRival = (writing: Writing) =>
      !this.waitsFor(reader, writing.status.command) && !isCache(writing) && !writesEarlier(writing, reader);
    return isGuess ? undefined : others.find(isRival);
  }

  private cameTooLate(writing: Writing, { attempt }: Done): boolean {
    const {
      status,
      trace,
      attempt: { epoch, node },
    } = writing;
    // An attempt that an edit has carried into this plan was checked then.
    if (epoch === 0 || trace.isRemake) return false;
    const isInOrder = this.waitsFor(this.commandOf(attempt), status.command);
    if (isInOrder && this.input.ranAlone(status.command.id)) return false;
    // Two nodes have two clocks. A close call is no race if the plan orders the commands, and is one otherwise.
    const allowance = node === attempt.node ? 0 : isInOrder ? CLOCK_SKEW_MS : -CLOCK_SKEW_MS;
    return endOf(writing) > attempt.start.time + allowance;
  }

  /** The success found the file as an unsuccessful attempt had left it, and not as the step before had. */
  private wasEditedTwice({ entry, status, attempt }: Writing, previous: Writing): boolean {
    const { before, after, path } = entry;
    if (!before || !after || attempt.epoch === 0 || haveSameContent(before, previous.entry.after)) {
      return false;
    }
    return status.attempts.some(({ start, end }, at) => {
      const next = status.attempts[at + 1];
      if (!next || start.time < endOf(previous) || end?.checkpointed || end?.outcome === 'succeeded') {
        return false;
      }
      const left = (state?: Fingerprint) => haveSameContent(state, before);
      return end?.basis
        ? this.input.filesOf(end.basis)?.files?.some((each) => each.path === path && left(each.after))
        : start.time <= timeIn(before) && timeIn(before) <= next.start.time;
    });
  }

  private twoWritersOf(file: string): Race | undefined {
    const writers = (this.writings.get(file) ?? []).flatMap(({ trace, entry, status }) =>
      trace.isObserved && entry.after && !entry.isErrorOutput ? status.command : [],
    );
    const isUnordered = (a: Command, b = a) => a !== b && !this.waitsFor(a, b) && !this.waitsFor(b, a);
    const at = writers.findIndex((writer, place) => isUnordered(writer, writers[place + 1]));
    const [command, other] = writers.slice(at, at + 2).sort((a, b) => a.id - b.id);
    return at >= 0 && command && other ? { kind: 'two_writers', command, other, file } : undefined;
  }

  private writtenMatchesOf(pattern: string): string[] {
    const { cwd } = this.input;
    const index = (this.index ??= new NameIndex(
      [...this.writings.keys()].map((name) => resolve(cwd, name)).sort(),
    ));
    const whole = resolve(literal(cwd), pattern);
    const nameOf = (path: string) => (path.startsWith(`${cwd}/`) ? path.slice(cwd.length + 1) : path);
    const find = () => index.candidatesFor(whole).filter(matcherOf(whole)).map(nameOf);
    return entryOf(this.matches, pattern, () => tolerantly(find) ?? []);
  }

  private commandOf({ start }: Attempt): Command {
    return byId(this.input.plan.commands, start.command);
  }
}

function endOf({ attempt }: Done): number {
  return attempt.end?.time ?? 0;
}

function writesEarlier({ status, entry }: Writing, reader: Command): boolean {
  return entry.after !== undefined && isEarlierInInfile(status.command, reader);
}
