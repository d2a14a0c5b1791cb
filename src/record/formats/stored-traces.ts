// A long trace is kept in files of the run. Each is named after its content, so that equal ones are stored once.
import { entryOf } from '../../common/collections.js';
import { digest } from '../../common/words.js';
import type { FileEntry, FileRecord, Trace } from '../../results/trace.js';
import { replaceFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { existsInCache, readJson } from '../shared-files.js';

/** A line must pass through a pipe in one piece, and a pool's workers read each other's. */
const LONGEST_IN_JOURNAL = 2000;

/** Gives what a trace is to hold in the record's place. */
export function storeFileRecord(paths: RunPaths, record: FileRecord): Trace {
  const fits = (part: FileRecord) => Buffer.byteLength(JSON.stringify(part)) <= LONGEST_IN_JOURNAL;
  const store = (part: FileRecord) => {
    const text = JSON.stringify(part);
    const path = paths.fileRecord(digest(text));
    if (!existsInCache(path)) replaceFile(path, text);
    return paths.relative(path);
  };
  if (fits(record)) return record;
  const isFoundInput = ({ use, foundBy }: FileEntry) => use === 'read' && foundBy !== undefined;
  const inputs = record.files?.filter(isFoundInput) ?? [];
  const rest = { ...record, files: record.files?.filter((entry) => !isFoundInput(entry)) };
  return {
    ...(fits(rest) ? rest : { stored: store(rest) }),
    storedInputs: inputs.length > 0 ? store({ files: inputs }) : undefined,
  };
}

/** For a trace that may hold a long record itself. */
export function storeTrace(paths: RunPaths, trace: Trace | undefined): Trace | undefined {
  if (!trace?.files || trace.storedInputs) return trace;
  const { files, globs, folders, absent, made, ...rest } = trace;
  return { ...rest, ...storeFileRecord(paths, { files, globs, folders, absent, made }) };
}

/** Reads each stored file once. */
export function fileRecordReader(paths: RunPaths): (trace?: Trace) => FileRecord {
  const known = new Map<string, FileRecord>();
  const read = (name: string) => entryOf(known, name, () => readJson(paths.absolute(name)) as FileRecord);
  return (trace = {}) => {
    const { files, globs, folders, absent, made } = trace.stored ? read(trace.stored) : trace;
    const inputs = trace.storedInputs ? read(trace.storedInputs).files : undefined;
    return { files: inputs ? [...(files ?? []), ...inputs] : files, globs, folders, absent, made };
  };
}
