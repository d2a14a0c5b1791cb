// Which names may be variables of an infile, and where a text reads them.
import { isJobVariable } from '../../common/job-variables.js';
import { parseShell, variablesIn } from '../../shell/tree.js';
import { trailingChanges } from '../shell/changes.js';
import { definitionsIn, sourcedDefinitions, variablesAmong } from '../shell/names.js';
import { isOfTheShell } from '../sweep/names.js';

/** Programs look for these in their environment, where a variable of the infile never gets. */
const READ_BY_PROGRAMS = new RegExp(
  `^(${[
    '(C|MAN|INFO|MODULE|CLASS|PYTHON|GO|LIBRARY_|PKG_CONFIG_|NODE_|JULIA_(DEPOT|LOAD)_|REF_)PATH',
    '(OMP|MKL|OPENBLAS|NUMEXPR|NCCL|OMPI|I_MPI|UCX|XDG|LD|TF_CPP|XLA|PYTORCH|WANDB|AWS)_\\w+',
    '(APPTAINER|SINGULARITY)(ENV)?_(?!IMAGE|IMG|SIF)\\w+|\\w+_NUM_THREADS|CUDA_(HOME|LAUNCH_BLOCKING)',
    'PYTHON(HOME|UNBUFFERED|HASHSEED|NOUSERSITE|WARNINGS)|PERL5LIB|R_LIBS\\w*|MPLBACKEND|HF_(HOME|TOKEN)',
    'JAVA_(HOME|OPTS|TOOL_OPTIONS)|_JAVA_OPTIONS|(C|CXX|CPP|LD|MAKE)FLAGS',
    '(HTTPS?|FTP|NO)_PROXY|(https?|ftp|no)_proxy|TZ|TERM|DISPLAY',
  ].join('|')})$`,
);

export function belongsInEnvironment(name: string): boolean {
  return isOfTheShell(name) || isJobVariable(name) || READ_BY_PROGRAMS.test(name);
}

/** Where bash reads a name that has no `$`, as in `$((N + 1))`, `${list[i]}` and `export N`. */
const READS_BARE_NAMES =
  /\(\(|\[\[|\$\[|\$\{\w+[[:]|\+=|\b(?:let|export|declare|typeset)\s|(?:\btest|\[)[ !]+-v /;

/**
 * Parses nothing, and errs towards too many, which only makes a command depend on one more variable. For a warning,
 * which must not be wrong, `needsOf` parses the command.
 */
export function namesReadBy(text: string): string[] {
  if (READS_BARE_NAMES.test(text)) return text.match(/\b[A-Za-z_]\w*/g) ?? [];
  return text.includes('$') ? variablesIn(text) : [];
}

/** With `${!name}`, or `\$$name` under `eval`, a text may read any variable. */
export function readsIndirectly(text: string): boolean {
  return /\$\{!\w+(?![\w[])|\\\$\{?\$/.test(text);
}

/** The names to which this shell gives a value of its own, or whose value it changes. `export A=$A` does neither. */
export function namesSetBy(text: string): string[] {
  const script = parseShell(text);
  const defined = script
    ? [...definitionsIn(script), ...trailingChanges(script).flatMap(sourcedDefinitions)]
    : [];
  const counted = [
    ...text.matchAll(/(?:\(\(|\blet\s)[\s"']*(?:(\w+)\s*(?:\+\+|--|[-+*/]=)|(?:\+\+|--)(\w+))/g),
  ];
  const names = [
    ...variablesAmong(defined),
    ...counted.map(([, a, b]) => a ?? b ?? ''),
    ...[...text.matchAll(/(?:^|[;&|]\s*)unset ([\w -]+)/g)].flatMap(([, list = '']) => list.split(' ')),
  ];
  return names.filter(
    (name) => !new RegExp(String.raw`\b${name}=("?)\$(${name}|\{${name}\})\1(\s|;|$)`).test(text),
  );
}
