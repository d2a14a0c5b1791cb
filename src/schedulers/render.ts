import defineModule from '../../templates/define-module.sh';
import prologue from '../../templates/prologue.hbs';
import run from '../../templates/run.hbs';
import setupState from '../../templates/setup-state.sh';
import { entryOf } from '../common/collections.js';
import { loadHandlebars, loadHandlebarsRuntime } from '../common/libraries.js';
import { shellQuote } from '../common/shell.js';
import type { Settings } from '../settings/table.js';
import { parentId, quoteDirective } from './slurm/options.js';
// `compat` lets a block see the variables outside it. Indenting a partial would change multi-line quotes.
import options from './template-options.json' with { type: 'json' };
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

const compiled = new Map<string | object, HandlebarsTemplateDelegate>();

/** Ours were compiled by the build. A user's is text, and needs the whole of Handlebars. */
function ready(template: string | object): HandlebarsTemplateDelegate {
  return entryOf(compiled, template, () =>
    typeof template === 'string'
      ? loadHandlebars().compile(template, { ...options })
      : loadHandlebarsRuntime().template(template),
  );
}

function fill(template: string | object, variables: object): string {
  return ready(template)(variables, { helpers: HELPERS, partials: { run: ready(run) } });
}

/**
 * Shell that prepares a batch's environment. It calls `setup_failed STEP`, which its caller defines. With
 * `exportsState`, what `setup` defines reaches other shells too.
 */
export function renderPrologue(settings: Settings, exportsState = true): string {
  const mayUseModules = settings.module.length > 0 || settings.setup.length > 0;
  return fill(prologue, {
    ...settings,
    MODULE: settings.module,
    DEFINE_MODULE: mayUseModules && defineModule.trim(),
    SETUP_STATE: exportsState && setupState.trim(),
  }).trim();
}

/** `start` is `start.sh` or `each-node.sh`, with its arguments. */
export function renderScript(
  dialect: Dialect,
  request: JobRequest,
  start: string,
  template: string | object = dialect.template,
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
  // A shell in which none of the user's lines have run can read that script itself, which saves starting another.
  const isUntouched = template === dialect.template && !variables.PROLOGUE;
  return fill(template, { ...settings, ...variables, SOURCE: isUntouched && start });
}
