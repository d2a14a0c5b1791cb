// The directives of schedulers and of other runners, which bash and we would take for comments.
import { firstOf } from '../common/collections.js';
import type { Advice } from '../common/errors.js';
import { splitWords } from '../common/shell.js';
import { checkpointFor } from '../settings/kinds.js';
import { addSetting, emptyLayer, normalName, SPELLINGS } from '../settings/layers.js';
import { directiveLine } from './assignments.js';

export interface DirectiveAdvice extends Advice {
  /** Without it, other things would run, or in another order. */
  isError: boolean;
}

export interface ArrayDirective {
  /** As in `1-10`, `0-9:3` or `1,5`. */
  indices: string;
  /** The most tasks at once, as the 2 of `1-10%2`. */
  throttle?: string;
  /** The one in which its scheduler gives the index. */
  variable: string;
}

/** How one option is said here: as `#HPC` lines, or in words. */
interface Translation {
  lines?: string[];
  words?: string;
  changesWork?: boolean;
  array?: ArrayDirective;
}

type Translator = (value: string) => Translation;

const setting =
  (key: string, convert = (value: string) => value): Translator =>
  (value) => {
    const converted = convert(value) || '1';
    const isValid = !addSetting(emptyLayer(), key, converted, { source: '' });
    return isValid
      ? { lines: [directiveLine(key, converted)] }
      : { words: `Set ${key} with #HPC ${key}=...` };
  };
const isRequired =
  (translate: Translator): Translator =>
  (value) => ({ ...translate(value), changesWork: true });
const inWords = (words: string) => () => ({ words });
const withLine =
  (translate: Translator, ...lines: string[]): Translator =>
  (value) => {
    const translation = translate(value);
    return { ...translation, lines: [...(translation.lines ?? []), ...lines] };
  };

const hasOwnLog = inWords('Remove it: each command has a log of its own.');
const isDefault = inWords('Remove it: that is how commands run anyway.');
const array = (variable: string) =>
  isRequired((value) => {
    const [, indices = value, throttle] = /^(.*)%(\d+)$/.exec(value) ?? [];
    return {
      words: 'Write one line for each index, or #TASK each=i in {1..N} above a command that reads $i.',
      array: { indices, throttle, variable },
    };
  });
const dependency = isRequired((value) => {
  const ids = /^(?:depend=)?(?:afterok:|done\()?(\d[\d:,]*)\)?$/.exec(value)?.[1];
  return ids
    ? setting('afterok')(ids)
    : { words: 'To wait for other jobs, write #HPC afterok=ID,ID above the first command.' };
});
const variables = isRequired((value) => {
  const assignments = value.split(/,\s*/).filter((item) => item.includes('='));
  return assignments.length > 0
    ? { lines: assignments.map((item) => directiveLine('env', item)) }
    : isDefault();
});
const directory = isRequired(setting('cwd'));
/** LSF writes hours and minutes where we would read minutes and seconds. */
const hoursAndMinutes = (value: string) => (value.includes(':') ? `${value}:00` : value);
/** PBS and Grid Engine count a bare number in seconds. */
const seconds = (value: string) => (/^\d+$/.test(value) ? `${value}s` : value);

const RESOURCES: Record<string, Translator> = {
  walltime: setting('walltime', seconds),
  h_rt: setting('walltime', seconds),
  mem: setting('mem'),
  h_vmem: setting('mem_per_cpu'),
  mem_free: setting('mem_per_cpu'),
  ncpus: setting('cpus_per_task'),
  ppn: setting('cpus_per_task'),
  ngpus: setting('gpus'),
  select: setting('nodes_count'),
  nodes: setting('nodes_count'),
};

const resources: Translator = (value) =>
  merge(
    value.split(/,|:(?=[a-z_]+=)/).map((item) => {
      const [, name = '', amount = ''] = /^([^=]*)=?(.*)$/.exec(item) ?? [];
      return lookUp(RESOURCES, name)?.(amount) ?? { lines: [directiveLine('scheduler_args', `-l ${item}`)] };
    }),
  );

/** Swarm sizes each command, so each gets a batch to itself. */
const ONE_A_BATCH = '#HPC commands_per_node=1';
const perCommand = (translate: Translator) => withLine(translate, ONE_A_BATCH);

// prettier-ignore
const OPTIONS: Record<string, Record<string, Translator>> = {
  SBATCH: {
    '-A': setting('account'), '-C': setting('constraint'), '-c': setting('cpus_per_task'), '-G': setting('gpus'),
    '-J --job-name': setting('jobname'), '-N --nodes': setting('nodes_count'), '-n': setting('ntasks'),
    '-p': setting('partition'), '-q': setting('qos'), '-t --time': setting('walltime'), '--mail-user': setting('user'),
    '-w': setting('nodelist'), '-x': setting('exclude'), '-o --output -e --error': hasOwnLog, '-W --wait': inWords('Add --wait to the command line.'),
    '-a --array': array('SLURM_ARRAY_TASK_ID'), '-d --dependency': dependency, '-D --chdir --workdir': directory,
    '--signal': setting('checkpoint', checkpointFor),
    '--export': (value) => (value.includes('=') ? variables(value) : isDefault()),
  },
  PBS: {
    '-A': setting('account'), '-M': setting('user'), '-N': setting('jobname'), '-q': setting('queue'), '-l': resources,
    '-o -e -j -k': hasOwnLog, '-V -S': isDefault, '-J': array('PBS_ARRAY_INDEX'), '-t': array('PBS_ARRAYID'), '-d': directory, '-v': variables,
    '-W': (value) => (value.startsWith('depend=') ? dependency(value) : { lines: [directiveLine('scheduler_args', `-W ${value}`)] }),
  },
  $: {
    '-A -P': setting('account'), '-M': setting('user'), '-N': setting('jobname'), '-q': setting('queue'), '-l': resources,
    '-pe': setting('cpus_per_task', (value) => value.split(' ')[1] ?? ''),
    '-o -e -j': hasOwnLog, '-V -S -cwd': isDefault, '-t': array('SGE_TASK_ID'), '-hold_jid -hold_jid_ad': dependency, '-wd': directory, '-v': variables,
  },
  BSUB: {
    '-n': setting('cpus_per_task'), '-W': setting('walltime', hoursAndMinutes), '-M': setting('mem'), '-q': setting('queue'),
    '-P': setting('account'), '-u': setting('user'), '-x': setting('exclusive'), '-o -e -oo -eo': hasOwnLog,
    '-J': (value) => (value.includes('[') ? array('LSB_JOBINDEX')(value.replace(/.*\[|\].*/g, '')) : setting('jobname')(value)),
    '-R': (value) => (/mem=(\w+)/.test(value) ? setting('mem')(/mem=(\w+)/.exec(value)?.[1] ?? '') : inWords('Ask for it with the settings of #HPC.')()),
    '-w': dependency, '-cwd': directory, '-env': variables, '-E': isRequired(setting('setup')),
  },
  SWARM: {
    '-g --gb-per-process': perCommand(setting('mem', (value) => `${value}G`)), '-t --threads-per-process': perCommand(setting('cpus_per_task')),
    '--time': perCommand(setting('walltime')), '-J --job-name': setting('jobname'), '--maxrunning': setting('max_concurrent'),
    '-b --bundle': withLine(setting('commands_per_node'), '#HPC procs=1'), '-p --processes-per-subjob': setting('procs'),
    '--sbatch': setting('scheduler_args'), '--merge-output --noout --noerr': hasOwnLog,
    '-m --module': isRequired(setting('module')), '--dependency': dependency, '--err-exit': isRequired(() => setting('setup')('set -e')),
    '--usecsh': isRequired(inWords("Commands run in bash. Write each as csh -c '...'.")),
  },
};

export function checkForeignDirective(text: string): DirectiveAdvice | undefined {
  const [, keyword, argument = ''] = /^\s*#DISBATCH\s+([A-Z]+)\b ?(.*)$/.exec(text) ?? [];
  if (keyword) {
    return {
      isError: true,
      message: '#DISBATCH lines are not obeyed here',
      mend: forDisBatch(keyword, argument),
    };
  }

  const { system, translations } = translateLine(text);
  if (!system) return undefined;
  const { lines = [], words, changesWork = false } = merge(translations);
  const written =
    lines.length === 1
      ? `Write ${lines.join('')}`
      : ['Write these lines in its place:', ...lines].join('\n  ');
  return {
    isError: changesWork,
    message: `#${system} lines have no effect in an infile${changesWork ? ', and this one changes what runs' : ''}`,
    mend: [words, lines.length > 0 && written].filter(Boolean).join('\n'),
  };
}

/** With the `#HPC` lines that its other options call for. */
export function arrayDirectiveIn(text: string): (ArrayDirective & { otherLines: string[] }) | undefined {
  const { translations } = translateLine(text);
  const found = firstOf(translations, (each) => each.array);
  return found && { ...found, otherLines: merge(translations).lines ?? [] };
}

function translateLine(text: string): { system?: string; translations: Translation[] } {
  const [, system, options = ''] = /^\s*#(SBATCH|PBS|\$|BSUB|SWARM)\s+(-.*?)(?:\s+#.*|\s*)$/.exec(text) ?? [];
  if (!system) return { translations: [] };
  return {
    system,
    translations: splitOptions(options, system).map(([option, value]) => translate(system, option, value)),
  };
}

function translate(system: string, option: string, value: string): Translation {
  const known = lookUp(OPTIONS[system] ?? {}, option);
  if (known) return known(value);
  const sameName = option.startsWith('--') ? SPELLINGS.get(normalName(option.slice(2)))?.key : undefined;
  if (sameName) return setting(sameName)(value);
  if (system === 'BSUB' || system === 'SWARM') return { words: `There is no ${option} here: remove it.` };
  const quoted = /\s/.test(value) ? `'${value}'` : value;
  return {
    lines: [
      directiveLine(
        'scheduler_args',
        [option, quoted].filter(Boolean).join(option.startsWith('--') ? '=' : ' '),
      ),
    ],
  };
}

function lookUp(table: Record<string, Translator>, name: string): Translator | undefined {
  return Object.entries(table).find(([names]) => names.split(' ').includes(name))?.[1];
}

function merge(translations: Translation[]): Translation {
  const all = [...new Set(translations.flatMap(({ lines }) => lines ?? []))];
  const hasBundles = all.some((line) => line.includes('commands_per_node') && line !== ONE_A_BATCH);
  return {
    lines: all.filter((line) => !hasBundles || line !== ONE_A_BATCH),
    words: [...new Set(translations.flatMap(({ words }) => words ?? []))].join(' '),
    changesWork: translations.some(({ changesWork }) => changesWork),
  };
}

function splitOptions(text: string, system: string): [option: string, value: string][] {
  // Grid Engine and LSF have long options with one dash, so a value cannot be attached to a letter.
  const pattern = system === '$' || system === 'BSUB' ? /^(-[\w-]+)()$/ : /^(--[\w-]+|-[A-Za-z])=?(.*)$/;
  const options: [string, string][] = [];
  for (const word of wordsOf(text)) {
    const [, option, value = ''] = pattern.exec(word) ?? [];
    const last = options.at(-1);
    const isValue = last?.[0] === '--sbatch' && last[1] === '';
    if (option && !isValue) options.push([option, value]);
    else if (last) last[1] = `${last[1]} ${word}`.trim();
    else options.push([word, '']);
  }
  return options;
}

function wordsOf(text: string): string[] {
  try {
    return splitWords(text);
  } catch {
    return text.split(/\s+/);
  }
}

function forDisBatch(keyword: string, argument: string): string {
  const text = argument.trim();
  if (keyword === 'BARRIER') {
    return `Write wait in its place. ${text.startsWith('CHECK') ? 'As' : 'Unlike'} there, a failure above it stops what is below.`;
  }
  if (keyword === 'REPEAT') {
    const [, count = '1', start = '0', step = '1', command] =
      /^(\d+)(?:\s+start\s+(\d+))?(?:\s+step\s+(\d+))?(?:\s+(.*))?$/.exec(text) ?? [];
    const last = Number(start) + (Number(count) - 1) * Number(step);
    const each = `#TASK each=DISBATCH_REPEAT_INDEX in {${start}..${last}${step === '1' ? '' : `..${step}`}}`;
    return ['Write these lines in its place:', each, command ?? 'THE COMMAND'].join('\n  ');
  }
  if (keyword === 'PERENGINE' || keyword === 'PERNODE') {
    return `Write ${directiveLine(text.startsWith('STOP') ? 'teardown' : 'setup', text.replace(/^(START|STOP)\s+/, ''))}`;
  }
  if (keyword !== 'PREFIX' && keyword !== 'SUFFIX') return 'Remove it.';
  if (text === '') {
    return keyword === 'PREFIX' ? 'Remove it, or write #HPC cwd=. to leave a directory.' : 'Remove it.';
  }
  const dir = keyword === 'PREFIX' ? /^cd\s+([^\s$`'";&]+)\s*(?:;|&&)$/.exec(text)?.[1] : undefined;
  return dir
    ? `Write ${directiveLine('cwd', dir)}`
    : `Remove it, and ${keyword === 'PREFIX' ? 'start' : 'end'} each command below it with: ${text}`;
}
