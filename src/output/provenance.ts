// Who gave a run its work, as JSON and in words.
import { shellCommand } from '../common/shell.js';
import type { Provenance } from '../record/formats/provenance.js';
import type { RunPaths } from '../record/paths.js';

/** One submission, `resume` or `update` of a run. */
export interface ProvenanceReport {
  time: string;
  user: string | null;
  host: string | null;
  /** Null when a program called the library. */
  command_line: string | null;
  /** The run's copy of the infile as it was then. */
  infile: string | null;
  /** Null outside a git repository. */
  commit: string | null;
  /** Whether a file that git tracks had changes that were not committed. */
  dirty: boolean | null;
  variables: Record<string, string>;
}

export function provenanceJson(provenance: Provenance, paths?: RunPaths): ProvenanceReport {
  const { time, user, host, commandLine, infileCopy, git, variables = {} } = provenance;
  return {
    time: new Date(time).toISOString(),
    user,
    host,
    command_line: commandLine ? shellCommand(commandLine) : null,
    infile: infileCopy && paths ? paths.absolute(infileCopy) : null,
    commit: git?.commit ?? null,
    dirty: git?.isDirty ?? null,
    variables,
  };
}

/** `3f2a9c1`, or `3f2a9c1-dirty` as git itself says it. */
export function shortCommit({ commit, dirty }: Pick<ProvenanceReport, 'commit' | 'dirty'>): string {
  return commit ? `${commit.slice(0, 7)}${dirty ? '-dirty' : ''}` : '';
}

/** `2026-12-25 14:03`, by this machine's clock. */
export function localTime(time: string | number): string {
  const date = new Date(time);
  return new Date(date.getTime() - date.getTimezoneOffset() * 60_000)
    .toISOString()
    .slice(0, 16)
    .replace('T', ' ');
}
