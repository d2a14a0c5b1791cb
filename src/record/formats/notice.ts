// What workers must hear of a run that changes under them. Only the holder of the ledger writes it.

import { replaceFile } from '../files.js';
import type { RunPaths } from '../paths.js';
import { readJson, readWhole } from '../shared-files.js';

/** The commands are given as ranges. */
export interface Notice {
  /** They should not start. */
  withdrawn: string;
  /** An edit has changed or removed them, so they should be ended if they run. */
  stopped: string;
  /** `cancel` has stopped them, or they would take in the file of one that it has. They must not run. */
  forbidden: string;
  /** The stopped ones whose dependants may go on. */
  cleared: string;
  /** The plan may grow when one of these has ended. */
  awaited: string;
  /** More commands may yet come into the queue. */
  isGrowing: boolean;
}

const NO_NOTICE: Notice = {
  withdrawn: '',
  stopped: '',
  forbidden: '',
  cleared: '',
  awaited: '',
  isGrowing: false,
};

export function readNotice({ notice }: RunPaths): Notice {
  const bytes = readWhole(notice);
  return bytes?.length ? { ...NO_NOTICE, ...(readJson(notice, bytes) as Partial<Notice>) } : NO_NOTICE;
}

export function changeNotice(paths: RunPaths, change: Partial<Notice>): void {
  const old = readNotice(paths);
  const text = JSON.stringify({ ...old, ...change });
  if (text !== JSON.stringify(old)) replaceFile(paths.notice, text);
}
