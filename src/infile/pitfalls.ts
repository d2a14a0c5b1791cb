import leven from 'leven';
import type { Problem } from '../common/errors.js';
import { normalName, SPELLINGS } from '../settings/layers.js';
import { isTaskKey } from '../settings/task.js';

/** Advice on a line; the caller adds the place. */
type Advice = Omit<Problem, 'place'>;

const MAX_COMMAND_BYTES = 16 * 1024 ** 2;

export function commandError(text: string): Advice | undefined {
  if (/^\s*nohup\s/.test(text)) {
    return {
      message: 'nohup is not needed here',
      mend: 'Remove it: a job goes on after you log out, and its output is logged.',
    };
  }
  if (text.length * 3 > MAX_COMMAND_BYTES && Buffer.byteLength(text) > MAX_COMMAND_BYTES) {
    return { message: 'this command is longer than the limit of 16 MiB', mend: 'Move its data to a file.' };
  }
  return undefined;
}

const CHANGES_SHELL = /^\s*(?:(?:cd|set|export|source|\.|module|ml|conda|mamba|micromamba)(?:\s|$)|\w+=)/;
const WORD = String.raw`(?:"[^"]*"|'[^']*'|\$\([^)]*\)|[^\s"'])*`;
const ASSIGNS = new RegExp(String.raw`^(?:export\s+)?(\w+=${WORD})(?:\s+\w+=${WORD})*$`);

export function commandWarning(text: string): Advice | undefined {
  return backgroundWarning(text) ?? lostEffectWarning(text);
}

function backgroundWarning(text: string): Advice | undefined {
  if (!/[^&>|]&\s*done\b/.test(text) || /\bwait\b/.test(text)) return undefined;
  return {
    message: 'this loop ends before the work that it starts, which is then killed',
    mend: 'End the line with ; wait, or write one line for each piece of work.',
  };
}

/** A line that only changes its own shell, which ends with it. */
function lostEffectWarning(text: string): Advice | undefined {
  if (!CHANGES_SHELL.test(text) || text.length > 1000) return undefined;
  const line = text
    .replace(/\s+#.*/, '')
    .replace(/;\s*$/, '')
    .trim();
  if (/[;&|]/.test(line.replace(/"[^"]*"|'[^']*'|\$\([^)]*\)/g, ''))) return undefined;
  const instead = directiveFor(line);
  return instead
    ? { message: 'this line cannot reach later commands: each has a shell of its own', mend: instead }
    : undefined;
}

function directiveFor(line: string): string | undefined {
  const modules = /^(?:module\s+(?:load|add)|ml)\s+(.*)/.exec(line)?.[1];
  const environment = /^(?:conda|mamba|micromamba|source)\s+activate\s+(.*)/.exec(line)?.[1];
  const variable = ASSIGNS.exec(line)?.[1];
  if (modules) return `Write #HPC module=${modules}`;
  if (environment) return `Write #HPC conda_env=${environment}`;
  if (variable && line.endsWith(variable) && !/[$`]/.test(variable)) return `Write #HPC env=${variable}`;
  if (variable) return `Write #HPC setup=export ${line.replace(/^export\s+/, '')}`;
  if (/^set\s+[-+]/.test(line)) {
    return line.includes('pipefail')
      ? 'Write #HPC pipefail=1'
      : `Start each command that needs it with: ${line};`;
  }
  if (/^cd\b/.test(line)) return `Start each command that needs it with: ${line} &&`;
  return /^(export|source|\.|conda\s+activate)(\s|$)/.test(line) ? `Write #HPC setup=${line}` : undefined;
}

const FOREIGN_OPTIONS: Record<string, string> = {
  'SBATCH -A': 'account',
  'SBATCH -C': 'constraint',
  'SBATCH -c': 'cpus_per_task',
  'SBATCH -J': 'jobname',
  'SBATCH -N': 'nodes_count',
  'SBATCH -n': 'ntasks',
  'SBATCH -p': 'partition',
  'SBATCH -q': 'qos',
  'SBATCH -t': 'walltime',
  'SBATCH --time': 'walltime',
  'SBATCH --nodes': 'nodes_count',
  'SBATCH --job-name': 'jobname',
  'SBATCH --mail-user': 'user',
  'PBS -A': 'account',
  'PBS -M': 'user',
  'PBS -N': 'jobname',
  'PBS -q': 'queue',
};

export function commentWarning(text: string): Advice | undefined {
  if (/^\s*#\s*wait\s*;?\s*$/i.test(text)) {
    return {
      message: 'this is a comment, so nothing waits here',
      mend: 'For a barrier, write wait without the #.',
    };
  }
  const meant = directiveMeantBy(text);
  if (meant) {
    return {
      message: 'this is a comment, so it sets nothing',
      mend: `Start it with "#${meant} " to make it count, or with ## to keep it a comment.`,
    };
  }
  const [, system, options = ''] = /^\s*#(SBATCH|PBS)\s+(-.*?)(?:\s+#.*|\s*)$/.exec(text) ?? [];
  if (!system) return undefined;
  return {
    message: `#${system} lines have no effect in an infile`,
    mend: `Write #HPC ${hpcSpelling(system, options)}`,
  };
}

/** `# HPC mem=1G`, `#HCP mem=1G`, `#TASKS out=x` and the like. */
function directiveMeantBy(text: string): string | undefined {
  const [, word = '', key = ''] = /^\s*#\s*([A-Z]{2,6})[\s:]*([a-z][\w-]*)\s*=/.exec(text) ?? [];
  if (leven(word, 'TASK') <= 2 && isTaskKey(key)) return 'TASK';
  return word !== 'PBS' && leven(word, 'HPC') <= 2 && SPELLINGS.has(normalName(key)) ? 'HPC' : undefined;
}

function hpcSpelling(system: string, options: string): string {
  const resource = /^-l\s*((?:walltime|mem)=[^,]+)$/.exec(options)?.[1];
  if (resource) return resource;
  const [, option = '', value = ''] = /^(--[\w-]+|-\w)[=\s]*(.*)$/.exec(options) ?? [];
  const sameName = SPELLINGS.get(normalName(option.slice(2)))?.key;
  const key = FOREIGN_OPTIONS[`${system} ${option}`] ?? (sameName === 'array' ? undefined : sameName);
  return key ? `${key}=${value || 1}` : `scheduler_args=${options}`;
}
