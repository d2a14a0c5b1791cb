// Gathers what a run records of where it came from.
import { execFile } from 'node:child_process';
import { hostname, userInfo } from 'node:os';
import { tolerantly } from '../../common/errors.js';
import { foldersAbove } from '../../common/paths.js';
import type { Provenance } from '../../record/formats/provenance.js';
import type { Manifest } from '../../record/formats/run.js';
import { exists } from '../../record/shared-files.js';
import type { Session } from '../session.js';

/** On a busy file server, git may take minutes to look at every file of a large project. */
const GIT_PATIENCE_MS = 5000;

const SECRET = /^((?:--env=)?\w*(?:TOKEN|SECRET|PASSW|KEY|CREDENTIAL)\w*=).+/is;

export async function provenanceOf(
  { cwd, variables, settings }: Pick<Manifest, 'cwd' | 'variables' | 'settings'>,
  { commandLine }: Session,
): Promise<Provenance> {
  return {
    time: Date.now(),
    user: tolerantly(() => userInfo().username) ?? String(process.getuid?.()),
    host: hostname(),
    commandLine: commandLine && withoutSecrets(commandLine),
    git: await gitStateOf(cwd),
    variables: variables?.values,
    variablesInDirectives: variables?.inDirectives,
    givenVariables: settings.given.variables && Object.keys(settings.given.variables),
  };
}

/** Reports show the command line, and are passed around. They show nothing else of `--env API_TOKEN=abc`. */
function withoutSecrets(words: string[]): string[] {
  return words.map((word, at) =>
    word.startsWith('--env=') || words[at - 1] === '--env' ? word.replace(SECRET, '$1...') : word,
  );
}

/** Files that git does not track do not count, since a project's outputs are such files. */
async function gitStateOf(cwd: string): Promise<Provenance['git']> {
  const isInRepository = [...foldersAbove([`${cwd}/.`])].some((folder) =>
    tolerantly(() => exists(`${folder}/.git`)),
  );
  if (!isInRepository) return undefined;
  const [commit, changes] = await Promise.all([
    askGit(cwd, 'rev-parse', '--verify', 'HEAD'),
    askGit(cwd, 'status', '--porcelain', '--untracked-files=no'),
  ]);
  return commit ? { commit, isDirty: changes === undefined ? undefined : changes !== '' } : undefined;
}

function askGit(cwd: string, ...args: string[]): Promise<string | undefined> {
  // Without this, `git status` takes a lock that can fail the user's own next git command.
  const env = { ...process.env, GIT_OPTIONAL_LOCKS: '0' };
  return new Promise((resolve) => {
    execFile('git', args, { cwd, env, timeout: GIT_PATIENCE_MS, maxBuffer: Infinity }, (error, stdout) => {
      resolve(error ? undefined : stdout.trim());
    });
  });
}
