// Finds the programs of an attempt whose files the observer could not see.
import { basename } from 'node:path';
import { entryOf, unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Reason } from '../../common/reasons.js';
import { readBytes } from '../../record/shared-files.js';
import type { FileEvent } from './events.js';

/** These have a scheduler, another host or a runtime start the real work, which is no descendant of the command. */
const RUNS_ELSEWHERE =
  /^(srun|sbatch|salloc|qsub|qrsh|pbsdsh|pbs_tmrsh|aprun|jsrun|ssh|rsh|docker|podman|apptainer|singularity)$/;
/** Under PBS these reach other nodes through its own daemon. Elsewhere they call one of the above. */
const STARTS_RANKS = /^(mpirun|mpiexec(\.\w+)?|orterun|prterun)$/;
/** The note with a Go program's build id is near its start, and the names of its sections are near its end. */
const OF_GO = /\0\0\0Go\0\0|\0\.go(pclntab|\.buildinfo)\0/;
const BYTES_TO_SEARCH = 8192;

const isGoByFile = new Map<string, boolean>();

export class BlindSpots {
  /** By process: the programs that it was announced to become, and those that reported in. */
  private readonly processes = new Map<number, { launched: string[]; started: string[] }>();
  private readonly codeByProgram = new Map<number, FileEvent>();
  private readonly withRings = new Set<number>();

  add(event: FileEvent): void {
    const { action, path, detail, program, state } = event;
    const ofProcess = () => entryOf(this.processes, detail, () => ({ launched: [], started: [] }));
    if (action === 'launching') ofProcess().launched.push(basename(path));
    else if (action === 'launch_failed') ofProcess().launched.pop();
    else if (action === 'started') ofProcess().started.push(path);
    else if (action === 'runs_as') this.codeByProgram.set(program, event);
    // Node makes a ring of 256 entries and no flags at every start, and uses it only to watch sockets.
    else if (action === 'made_ring' && (detail !== 0 || state.size !== 256)) this.withRings.add(program);
  }

  /** The file of a program's machine code. Undefined for the slot's own shell, which started before the attempt. */
  codeOf(program: number): string | undefined {
    return this.codeByProgram.get(program)?.path;
  }

  /** `variables` are the command's. */
  reasons(variables: NodeJS.ProcessEnv): Reason[] {
    const processes = [...this.processes.values()];
    const elsewhere = unique(processes.flatMap(({ launched }) => launched)).filter(
      (name) =>
        RUNS_ELSEWHERE.test(name) || (variables.PBS_NODEFILE !== undefined && STARTS_RANKS.test(name)),
    );
    const bypassingLibc = [...this.codeByProgram].flatMap(([program, code]) =>
      this.withRings.has(program) || isGoProgram(code) ? basename(code.path) : [],
    );
    const unseen = unique([...processes.flatMap(silentAmong), ...bypassingLibc]);
    return [
      ...elsewhere.map((subject): Reason => ({ cause: 'runs_elsewhere', subject })),
      ...unseen.flatMap((subject): Reason[] =>
        elsewhere.includes(subject) ? [] : [{ cause: 'unseen_program', subject }],
      ),
    ];
  }
}

/** Names must match too, since a static program may become a dynamic one, which then reports in. */
function silentAmong({ launched, started }: { launched: string[]; started: string[] }): string[] {
  const unanswered = [...launched];
  for (const path of started) {
    // A script with no `#!` line is run by /bin/sh, and a program that is launched by descriptor has no name.
    const isRenamed = path === '/bin/sh' || path.startsWith('/dev/fd/');
    const at = unanswered.indexOf(basename(path));
    if (at >= 0 || isRenamed) unanswered.splice(at, 1);
  }
  return unanswered;
}

/** One that is linked dynamically reports in, and still makes its own system calls. */
function isGoProgram({ path, state }: FileEvent): boolean {
  return entryOf(isGoByFile, `${state.ino} ${state.ctimeMs} ${path}`, () =>
    [0, Math.max(0, state.size - BYTES_TO_SEARCH)].some((start) =>
      OF_GO.test(tolerantly(() => readBytes(path, start, BYTES_TO_SEARCH))?.toString('latin1') ?? ''),
    ),
  );
}
