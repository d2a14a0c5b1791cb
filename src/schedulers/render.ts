import type Handlebars from 'handlebars';
import prologue from '../../templates/prologue.hbs';
import run from '../../templates/run.hbs';
import { entryOf } from '../common/collections.js';
import { loadHandlebars } from '../common/libraries.js';
import { shellQuote } from '../common/shell.js';
import type { Settings } from '../settings/table.js';
import { parentId, quoteDirective } from './slurm/options.js';
import type { Dialect, JobRequest } from './types.js';

export const VARIABLES = [
  'JOBNAME',
  'OUT',
  'USER',
  'CPU',
  'PARTITION',
  'NODE',
  'AFTEROK',
  'MODULE',
  'COMMAND',
  'CWD',
  'DIRECTIVES',
  'PROLOGUE',
] as const;

/** A helper's last argument is Handlebars' own. */
const joined =
  (quote: (text: string) => string) =>
  (...parts: unknown[]) =>
    quote(parts.slice(0, -1).join(''));

export const HELPERS = { shell: joined(shellQuote), directive: joined(quoteDirective) };

/** `compat` lets a block see the variables outside it. Indenting a partial would change multi-line quotes. */
const OPTIONS = { noEscape: true, compat: true, preventIndent: true };

let handlebars: typeof Handlebars | undefined;
const compiled = new Map<string, Handlebars.TemplateDelegate>();

function createHandlebars(): typeof Handlebars {
  const created = loadHandlebars().create();
  created.registerHelper(HELPERS);
  created.registerPartial('run', created.compile(run, OPTIONS));
  return created;
}

function compile(template: string): Handlebars.TemplateDelegate {
  return entryOf(compiled, template, () => (handlebars ??= createHandlebars()).compile(template, OPTIONS));
}

/** Handlebars compiles at first use. A caller that has to wait anyway can get that over with. */
export function compileAhead({ template }: Dialect): void {
  for (const each of [prologue, template]) compile(each)({});
}

/** Shell that prepares a batch's environment. It calls `setup_failed STEP`, which its caller defines. */
export function renderPrologue(settings: Settings): string {
  return compile(prologue)({ ...settings, MODULE: settings.module }).trim();
}

/** `start` is `start.sh` with its arguments. */
export function renderScript(
  dialect: Dialect,
  request: JobRequest,
  start: string,
  template = dialect.template,
): string {
  const { settings } = request;
  const variables: Record<(typeof VARIABLES)[number], unknown> = {
    JOBNAME: request.name,
    OUT: dialect.outputPattern(request),
    USER: settings.user,
    CPU: settings.cpus_per_task,
    PARTITION: settings.partition === 'auto' ? undefined : settings.partition,
    NODE: request.node,
    AFTEROK: request.afterok.map(parentId).join(':'),
    MODULE: settings.module,
    COMMAND: `bash ${start}`,
    CWD: request.cwd,
    DIRECTIVES: dialect.directives(request),
    PROLOGUE: renderPrologue(settings),
  };
  // A shell in which none of the user's lines have run can read `start.sh` itself, which saves starting another.
  const isUntouched = template === dialect.template && !variables.PROLOGUE;
  return compile(template)({ ...settings, ...variables, SOURCE: isUntouched && start });
}
