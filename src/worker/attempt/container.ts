// Runs a whole command line inside an Apptainer or Singularity image.
import { realpathSync } from 'node:fs';
import { dirname } from 'node:path';
import { unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { GPU_VARIABLES } from '../../common/job-variables.js';
import { shellCommand, shellQuote } from '../../common/shell.js';
import { statOf } from '../../record/shared-files.js';
import type { Settings } from '../../settings/table.js';
import { hasAmdGpus, hasGpus } from '../process/gpus.js';
import { setupStateOf } from './users-shell.js';

/**
 * Looked for when the command starts, so that `module` and `setup` can provide it. A PATH from `env` is meant for the
 * image, so the one before it is searched too.
 */
export const FIND_RUNTIME =
  '_sr_path=$PATH${SLURMRUNNER_HOST_PATH:+:$SLURMRUNNER_HOST_PATH}; _sr_runtime=$(PATH=$_sr_path; type -P apptainer || type -P singularity) || { echo "slurmrunner: container needs apptainer or singularity, and neither is on the PATH. Load one with module or setup."; exit 127; }';

/** The script comes on standard input, which keeps values out of `ps` and needs no program in the image. */
const READ_SCRIPT = `TMOUT=; read -r _sr_line || { echo "slurmrunner: the command did not reach the container"; exit 126; }; _sr_script=; while IFS= read -r _sr_line; do _sr_script="$_sr_script$_sr_line
"; done; eval "$_sr_script" </dev/null`;
const CHOOSE_SHELL = 'if command -v bash >/dev/null; then exec bash -c "$1" bash; fi; eval "$1"';

/** These differ from slot to slot, so only the command's shell knows them. The image's own values must not win. */
const OF_THE_SLOT = [
  'SLURMRUNNER_RUN',
  'SLURMRUNNER_ID',
  'SLURMRUNNER_SLOT',
  'SLURMRUNNER_CPUS',
  'SLURMRUNNER_MEM_MB',
  'SLURM_CPUS_PER_TASK',
  'OMP_NUM_THREADS',
  ...GPU_VARIABLES,
];
/** The host's would hide the image's own. */
const OF_THE_SYSTEM =
  /^\/(|bin|sbin|lib\w*|etc|opt|var|usr(\/(local(\/\w+)?|bin|sbin|lib\w*|share))?|(dev|proc|sys)(\/.*)?)$/;
/** Every image has these, and `--contain` asks for private ones. */
const USUAL_TMPDIR = /^(\/var)?\/tmp\/?$/;
const RENAMED_TMPDIR = '/slurmrunner-tmp';

export interface Container {
  image: string;
  directory: string;
  /** Of the declared files. */
  paths: string[];
  scratch?: string;
  /** The names of more variables that are the command's own, such as those that give `mpirun` its ranks. */
  ownVariables: string[];
}

export function inContainer(
  text: string,
  { image, directory, paths, scratch, ownVariables }: Container,
  settings: Settings,
  variables: NodeJS.ProcessEnv,
): string {
  const { TMPDIR = '' } = variables;
  const inherited =
    TMPDIR.startsWith('/') && !USUAL_TMPDIR.test(TMPDIR) && kindOf(TMPDIR) ? TMPDIR : undefined;
  const temporary = scratch ?? inherited;
  const folders = [directory, temporary ?? directory, ...paths.flatMap(foldersOf)].filter(
    (folder) => !OF_THE_SYSTEM.test(folder),
  );
  const binds = unique(
    folders.flatMap((folder) => [folder, tolerantly(() => realpathSync(folder)) ?? folder]),
  ).flatMap((folder) => bindOption(folder));
  // Nothing can be bound within the private /dev of `--contain`, so space under /dev/shm gets another name.
  const isInDev = temporary?.startsWith('/dev/') === true;
  if (isInDev) binds.push(...bindOption(temporary, RENAMED_TMPDIR));
  const gpus = hasAmdGpus(variables) ? '--rocm' : hasGpus(settings, variables) ? '--nv' : '';
  const exports = Object.keys(settings.env).map(
    (name) => `export ${name}=${shellQuote(variables[name] ?? '')}`,
  );
  const slotExports = unique([...OF_THE_SLOT, ...ownVariables.filter((name) => name !== 'PATH')])
    .map((name) => `\${${name}+$(printf 'export %s=%q; ' ${name} "$${name}")}`)
    .join('');

  const state = setupStateOf(variables);
  const portable = state.match(/^set -o (errexit|nounset|noglob|pipefail)$/gm) ?? [];
  const script = [
    ...exports,
    ...(temporary ? [`export TMPDIR=${shellQuote(isInDev ? RENAMED_TMPDIR : temporary)}`] : []),
    ...(state
      ? [
          `if [ -n "$BASH_VERSION" ]; then eval ${shellQuote(state)}; else ${[':', ...portable].join('; ')}; fi`,
        ]
      : []),
    text,
  ].join('\n');
  const call = shellCommand([
    ...binds,
    '--pwd',
    directory,
    ...settings.container_args,
    image,
    'sh',
    '-c',
    CHOOSE_SHELL,
    'sh',
    READ_SCRIPT,
  ]);
  return `${FIND_RUNTIME}\nPATH=$_sr_path exec "$_sr_runtime" exec ${gpus} ${call} <<<$'\\n'"${slotExports}"${shellQuote(script)}`;
}

/** Where the file is, or will be made; and where it really is, if it is a link. */
function foldersOf(path: string): string[] {
  const kind = kindOf(path);
  if (!kind) return foldersOf(dirname(path));
  return kind === 'folder' ? [path] : [dirname(path), dirname(realpathSync(path))];
}

function kindOf(path: string): 'folder' | 'file' | undefined {
  const found = tolerantly(() => statOf(path));
  return found && (found.target.isDirectory() ? 'folder' : 'file');
}

/** `--bind` cannot take a comma or a colon, and older releases have no `--mount`. */
function bindOption(folder: string, inside = folder): string[] {
  const quoted = (key: string, path: string) => `"${key}=${path.replaceAll('"', '""')}"`;
  return /[,:"]/.test(folder)
    ? ['--mount', `type=bind,${quoted('source', folder)},${quoted('destination', inside)}`]
    : ['--bind', inside === folder ? folder : `${folder}:${inside}`];
}
