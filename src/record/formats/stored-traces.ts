// A long trace is kept in files of the run. Each is named after its content, so that equal ones are stored once.
import { entryOf } from '../../common/collections.js';
import { digest } from '../../common/words.js';
import type { Command } from '../../plan/types.js';
import { type FileEntry, type FileRecord, RECORD_KEYS, type Trace } from '../../results/trace.js';
import { replaceFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { existsInCache, readJson } from '../shared-files.js';

type Written = Pick<Command, 'text' | 'values'>;

/** A line must pass through a pipe in one piece, and a pool's workers read each other's. */
const LONGEST_IN_JOURNAL = 2000;
/** What many commands have in common is worth a file much sooner. */
const LONGEST_REPEATED = 200;

/** Gives what a trace is to hold in the record's place. */
export function storeFileRecord(paths: RunPaths, record: FileRecord, command?: Written): Trace {
  const fits = (part: FileRecord, bytes: number) => Buffer.byteLength(JSON.stringify(part)) <= bytes;
  const store = (part: FileRecord) => {
    const text = JSON.stringify(part);
    const path = paths.fileRecord(digest(text));
    if (!existsInCache(path)) replaceFile(path, text);
    return paths.relative(path);
  };
  const [own, common] = splitOffCommon(record, command);
  const isObserved = record.software !== undefined;
  const whole = joined(own, common);
  if (fits(whole, LONGEST_IN_JOURNAL) && (!isObserved || fits(common, LONGEST_REPEATED))) return whole;
  return {
    ...(fits(own, LONGEST_IN_JOURNAL) ? own : { stored: store(own) }),
    storedInputs: Object.keys(common).length > 0 ? store(common) : undefined,
  };
}

/**
 * The common part is what a command's neighbours are likely to have too: its software, its imports and the like. A name
 * with one of its values or arguments in it is most likely its own.
 */
function splitOffCommon(record: FileRecord, command?: Written): [FileRecord, FileRecord] {
  const { files = [], missed = [], links, sets, listings = [], software, ...rest } = record;
  let words: string[] | undefined;
  const isOwn = (name: string) => {
    words ??= [
      ...Object.values(command?.values ?? {}).flat(),
      ...(command?.text.split(/[\s=]+/).slice(1) ?? []),
    ];
    return words.some((word) => holdsWord(name, word));
  };
  const isCommonInput = ({ use, foundBy, isUnnamed, path }: FileEntry) =>
    use === 'read' && (foundBy !== undefined || (isUnnamed === true && !isOwn(path)));
  const partOf = (isCommon: boolean) => ({
    files: files.filter((entry) => isCommonInput(entry) === isCommon),
    missed: missed.filter((name) => isOwn(name) !== isCommon),
    listings: listings.filter(({ folder }) => isOwn(folder) !== isCommon),
  });
  return [joined(partOf(false), rest), joined(partOf(true), { links, sets, software })];
}

/** The seed 1 is not in `cpython-311`. */
function holdsWord(name: string, word: string): boolean {
  const at = word === '' ? -1 : name.indexOf(word);
  return at >= 0 && !/[1-9]/.test(name.charAt(at - 1)) && !/\d/.test(name.charAt(at + word.length));
}

/** Has no empty list. Where only one part has a list, that very list is given. */
function joined(a: FileRecord, b: FileRecord): FileRecord {
  const whole: Record<string, unknown[]> = {};
  for (const key of RECORD_KEYS) {
    const [first, second] = [a[key], b[key]];
    if (first?.length && second?.length) whole[key] = [...first, ...second];
    else if (first?.length) whole[key] = first;
    else if (second?.length) whole[key] = second;
  }
  return whole;
}

/** The trace with this record in place of its own. */
export function withFileRecord(paths: RunPaths, trace: Trace, record: FileRecord, command?: Written): Trace {
  const replaced: string[] = [...RECORD_KEYS, 'stored', 'storedInputs'];
  const rest = Object.entries(trace).filter(([key]) => !replaced.includes(key));
  return { ...Object.fromEntries(rest), ...storeFileRecord(paths, record, command) };
}

/** For a trace that may hold a long record itself. */
export function storeTrace(paths: RunPaths, trace: Trace | undefined): Trace | undefined {
  const hasRecord = trace && (trace.files ?? trace.software) && !trace.storedInputs && !trace.stored;
  return hasRecord ? withFileRecord(paths, trace, joined(trace, {})) : trace;
}

/** Reads each stored file once. */
export function fileRecordReader(paths: RunPaths): (trace?: Trace) => FileRecord {
  const known = new Map<string, FileRecord>();
  const read = (name: string) => entryOf(known, name, () => readJson(paths.absolute(name)) as FileRecord);
  return (trace = {}) =>
    joined(trace.stored ? read(trace.stored) : trace, trace.storedInputs ? read(trace.storedInputs) : {});
}
