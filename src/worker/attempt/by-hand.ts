// The script that `show` prints. It is made of the pieces that a worker runs: the stage's prologue, the variables of a
// share, and what `wrapCommand` gives. Only what a worker does in Node, such as a rename, is said again in shell here.
import { dirname, resolve } from 'node:path';
import { isImageUri } from '../../common/images.js';
import { SNAPSHOT_VARIABLE } from '../../common/job-variables.js';
import { shellCommand, shellQuote } from '../../common/shell.js';
import { declarationsOf } from '../../files/command-files.js';
import type { Declarations, DeclaredFile } from '../../files/declared-files.js';
import type { Command } from '../../plan/types.js';
import type { StageSpec } from '../../record/formats/job-spec.js';
import type { RunPaths } from '../../record/paths.js';
import { exists } from '../../record/shared-files.js';
import type { Share } from '../../settings/requests.js';
import type { Settings } from '../../settings/table.js';
import type { Container } from './container.js';
import { commandVariables, stageVariables } from './environment.js';
import { forkingMpirun } from './launchers.js';
import { shareVariables } from './shares.js';
import { transferScript } from './storage.js';
import { exporting, wrapCommand } from './wrap-command.js';

export interface ByHand {
  command: Command;
  /** With the command's own options on top. */
  settings: Settings;
  spec: StageSpec;
  share?: Share;
  paths: RunPaths;
  /** The folder of its copy of the code. */
  codeCopy?: string;
  /** The run's working directory. */
  cwd: string;
  /** The variables of the user's shell that `setup` needs, and those that the command needs. */
  demanded: { bySetup: string[]; byCommand: string[] };
}

/** A container gets what `setup` defined in this variable, in octal, which any shell can read. */
const STATE = 'SLURMRUNNER_SETUP_OCTAL';

export function scriptByHand(byHand: ByHand): string {
  const { command, settings, spec, cwd, demanded } = byHand;
  const declared = declarationsOf(command.options ?? {}, settings, cwd);
  const directory = settings.cwd && resolve(cwd, settings.cwd);
  const toStart = `cd -- ${shellQuote(cwd)} || exit`;
  const sections = [
    [...demanded.bySetup.map(demand), toStart],
    spec.prologue ? ['setup_failed() { echo "slurmrunner: $1 failed" >&2; exit 1; }', spec.prologue] : [],
    [
      ...(settings.setup.length > 0 ? [toStart] : []),
      ...demanded.byCommand.map(demand),
      ...exportsOf(byHand),
    ],
    [
      ...(directory && command.options?.makesCwd ? [`mkdir -p -- ${shellQuote(directory)} || exit`] : []),
      ...declared.inputs.flatMap((file) => transferOf(file, true)),
      ...withCleanUp(settings),
    ],
    ['(', commandOf(byHand, directory, declared), ') </dev/null', ...afterSuccess(declared)],
  ];
  return sections.flatMap((lines) => (lines.length > 0 ? lines.join('\n') : [])).join('\n\n');
}

function demand(name: string): string {
  return `: "\${${name}:?export it, as in the shell that submitted the run}"`;
}

function exportsOf({ command, settings, spec, share, paths, codeCopy }: ByHand): string[] {
  const environment = { cwd: '', limits: '', variables: {}, hasOwnThreads: true };
  const variables: NodeJS.ProcessEnv = {
    SLURMRUNNER_ID: String(command.id),
    SLURMRUNNER_SLOT: '1',
    ...stageVariables(spec.settings, paths),
    ...commandVariables(settings, settings.env, codeCopy),
    // The GPUs and nodes that it had are not this shell's to use.
    ...(share && shareVariables({ share, gpus: [] }, { ...spec, sizing: undefined }, environment)),
    ...(share?.ranks && { ...forkingMpirun(share.ranks), SLURMRUNNER_NTASKS: String(share.ranks) }),
  };
  return [exporting(variables), 'export OMP_NUM_THREADS=${OMP_NUM_THREADS-$SLURMRUNNER_CPUS}'];
}

/** Scratch space and `teardown`. Any trap of `setup` goes, as it does for a worker's commands. */
function withCleanUp({ scratch, setup, teardown }: Settings): string[] {
  const place = typeof scratch === 'string' && `"${scratch.replace(/["`\\]|\$(?![{\w])/g, '\\$&')}"`;
  const make = place ? `mktemp -d -p ${place} 2>/dev/null || mktemp -d` : 'mktemp -d';
  const steps = [
    ...(scratch ? ['rm -rf -- "$_sr_scratch"'] : []),
    ...teardown.map((line) => `(eval ${shellQuote(line)}) || :`),
  ];
  return [
    ...(scratch ? [`_sr_scratch=$(${make}) || exit; export TMPDIR=$_sr_scratch`] : []),
    ...(steps.length > 0
      ? [`trap ${shellQuote(steps.join('; '))} EXIT`]
      : setup.length > 0
        ? ['trap - EXIT']
        : []),
  ];
}

function commandOf(byHand: ByHand, directory: string | undefined, declared: Declarations): string {
  const container = containerOf(byHand, directory, declared);
  // In a shell of the user's own there is no job step to make, and no log whose lines get prefixes.
  const plain = {
    ...byHand.settings,
    launcher: 'fork',
    log_timestamps: false,
    show_processid: false,
  } as const;
  if (!container) return wrapCommand(byHand.command, plain, { directory, variables: {}, exports: {} });

  const { env, setup, scratch } = plain;
  const variables = {
    ...env,
    ...(setup.length > 0 && { SLURMRUNNER_SETUP_0: `eval "$(printf "$${STATE}")"` }),
  };
  const stateInOctal = `printf %s "$(IFS=; for _sr_part in "\${!SLURMRUNNER_SETUP_@}"; do printf %s "\${!_sr_part}"; done)" | od -An -v -to1 | tr -d '\\n' | tr ' ' '\\\\'`;
  return [
    ...(setup.length > 0 ? [`${STATE}=$(${stateInOctal})`] : []),
    ...(scratch ? ['export {APPTAINER,SINGULARITY}_BIND=$TMPDIR${APPTAINER_BIND:+,$APPTAINER_BIND}'] : []),
    wrapCommand(byHand.command, plain, { directory, container, variables, exports: {} }),
  ].join('\n');
}

function containerOf(
  { settings: { container: image, setup, scratch }, share, paths, codeCopy, cwd }: ByHand,
  directory: string | undefined,
  declared: Declarations,
): Container | undefined {
  if (!image) return undefined;
  const pulled = exists(paths.image(image)) ? paths.image(image) : image;
  return {
    image: isImageUri(image) ? pulled : resolve(cwd, image),
    directory: directory ?? cwd,
    paths: [declared.paths, codeCopy ?? []].flat(),
    ownVariables: [
      ...(setup.length > 0 ? [STATE] : []),
      ...(scratch ? ['TMPDIR'] : []),
      ...(codeCopy ? [SNAPSHOT_VARIABLE] : []),
      ...(share?.ranks ? [...Object.keys(forkingMpirun(share.ranks)), 'SLURMRUNNER_NTASKS'] : []),
    ],
  };
}

function transferOf({ store, path, pattern, optional }: DeclaredFile, isFetch: boolean): string[] {
  if (!store || pattern !== undefined) return [];
  const script = isFetch
    ? transferScript(store.class.get, store.location, path, true)
    : transferScript(store.class.put, path, store.location, false);
  return [`(\n${script}\n) || ${optional ? ':' : 'exit'}`];
}

/** What `rename`, a storage class and `delete` ask for. */
function afterSuccess({ renames, outputs, deletions }: Declarations): string[] {
  const isOptional = (path: string) =>
    outputs.some(({ written }) => written.optional && written.path === path);
  const steps = [
    ...renames.map(({ from, to }) => {
      const move = `${shellCommand(['mkdir', '-p', dirname(to.path)])} && ${shellCommand(['mv', '-fT', from.path, to.path])}`;
      return `${isOptional(from.path) ? `[ ! -e ${shellQuote(from.path)} ] || ` : ''}{ ${move}; } || exit`;
    }),
    ...outputs.flatMap(({ final }) => transferOf(final, false)),
    ...deletions.map(({ path }) => `${shellCommand(['rm', '-f', path])} || exit`),
  ];
  return steps.length > 0 ? ['_sr_status=$?; ((_sr_status == 0)) || exit "$_sr_status"', ...steps] : [];
}
