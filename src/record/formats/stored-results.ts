// Results that no plan holds: those of a run's departed commands, and those in the outdir's index.
import { byId, entryOf } from '../../common/collections.js';
import type { Result, ResultGroup } from '../../results/memory.js';
import { replaceFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { exists, readJson } from '../shared-files.js';

export interface StoredResults<R extends Result = Result> {
  groups: ResultGroup[];
  /** `restsOn` counts the groups from 1. */
  results: (Omit<R, 'restsOn'> & { restsOn: number[] })[];
}

export function packResults<R extends Result>(results: R[]): StoredResults<R> {
  const numbers = new Map<ResultGroup, number>();
  const numberOf = (group: ResultGroup) => entryOf(numbers, group, () => numbers.size + 1);
  const packed = results.map((result) => ({
    ...result,
    status: undefined,
    attempts: result.attempts.map(({ start, end, id, node }) => ({ start, end, id, node })),
    restsOn: result.restsOn().map(numberOf),
  }));
  return { groups: [...numbers.keys()], results: packed };
}

export function unpackResults<R extends Result>({ groups, results }: StoredResults<R>): R[] {
  return results.map(
    (stored) => ({ ...stored, restsOn: () => stored.restsOn.map((at) => byId(groups, at)) }) as unknown as R,
  );
}

export function writeDeparted({ departed }: RunPaths, results: Result[]): void {
  if (results.length > 0) replaceFile(departed, JSON.stringify(packResults(results)));
}

export function readDeparted({ departed }: RunPaths): Result[] {
  return exists(departed) ? unpackResults(readJson(departed) as StoredResults) : [];
}
