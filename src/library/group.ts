import { byId, groupBy } from '../common/collections.js';
import { InputError, type Problem } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import type { Source } from '../control/prepare/read-plan.js';
import { type Controls, Session } from '../control/session.js';
import { start } from '../control/start.js';
import { finish } from '../control/watch.js';
import { type AttemptStatus, commandJson, type RunStatus, statusJson } from '../output/json.js';
import { isPattern, toRegExp } from '../plan/graph.js';
import type { StageDraft } from '../plan/types.js';
import { writtenIdOf } from '../plan/written-stages.js';
import { addCommandOption, type CommandOptions } from '../settings/command-options.js';
import { withConfigFiles } from '../settings/config.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { isMapping } from '../settings/kinds.js';
import { type Layer, stack } from '../settings/layers.js';
import { type Key, TABLE } from '../settings/table.js';
import { type Options, toLayer } from './options.js';

export interface GroupOptions extends Options {
  name: string;
  /** Settings for every stage that does not give its own. */
  stage_defaults?: Options;
}

type FileList = string | string[];

export interface StageOptions extends Options {
  name: string;
  command: string;
  files?: {
    in?: FileList;
    in_opt?: FileList;
    out?: FileList;
    out_opt?: FileList;
    delete?: FileList;
    rename?: FileList | Record<string, string>;
  };
}

export interface Stage {
  readonly name: string;
}

/** A name, a glob, a regular expression, a stage, or a list of them. */
export type Selector = string | RegExp | Stage | readonly Selector[];

/** Stages of one command each, built by a program, and run as an infile would be. */
export class Group {
  readonly name: string;
  /** The run directory, from when `execute` has made it. */
  run?: string;
  /** The whole status, once `execute` has resolved. A blocked stage has no attempts, but a state here. */
  status?: RunStatus;
  private readonly layer: Layer;
  private readonly stages = new Map<
    string,
    { command: string; layer: Layer; commandOptions: CommandOptions }
  >();
  private readonly links: { preReqs: Selector; deps: Selector }[] = [];

  constructor({ name, stage_defaults = {}, ...options }: GroupOptions) {
    this.name = name;
    this.layer = stack(toLayer({ jobname: name, ...options }), toLayer(stage_defaults, 'stage_defaults'));
  }

  stage({ name, command, files = {}, ...options }: StageOptions): Stage {
    const layer = toLayer({ ...options, jobname: name }, name);
    const problems: Problem[] = [];
    const place = { source: `stage ${name}` };
    if (!name || this.stages.has(name)) {
      problems.push({ place, message: 'each stage needs a name of its own' });
    }
    if (typeof command !== 'string' || command.trim() === '' || command.includes('\0')) {
      problems.push({ place, message: 'the command must be a text of shell' });
    }
    for (const key of Object.keys(layer.given) as Key[]) {
      if (['invocation', 'run'].includes(TABLE[key].scope)) {
        problems.push({
          place,
          message: `${key} applies to the whole group`,
          mend: 'Give it to new Group().',
        });
      }
    }
    const commandOptions: CommandOptions = {};
    for (const [key, value] of Object.entries<FileList | Record<string, string> | undefined>(files)) {
      const list =
        typeof value === 'object' && !Array.isArray(value)
          ? Object.entries(value).map((pair) => pair.join(':'))
          : [value ?? []].flat();
      const problem = addCommandOption({}, key, list, place);
      if (problem) problems.push(problem);
      // As given: in a list of names, a comma is part of a name.
      else Object.assign(commandOptions, { [key]: list });
    }
    if (problems.length > 0) throw new InputError(problems);
    this.stages.set(name, { command, layer, commandOptions });
    return { name };
  }

  /** Makes every stage of `deps` wait for every stage of `preReqs`. Patterns are matched by `execute`. */
  addDeps(link: { preReqs: Selector; deps: Selector }): void {
    if (!isSelector(link.preReqs) || !isSelector(link.deps)) {
      throw new InputError({
        message: 'addDeps needs preReqs and deps, each a name, a pattern, a stage or a list of them',
      });
    }
    this.links.push(link);
  }

  /** Runs the group to its end. A stage that fails rejects nothing: see its attempts, or `status`. */
  execute(controls: Controls = {}): Promise<Record<string, AttemptStatus[]>> {
    return Session.run(controls, async (session) => {
      const source: Source = { name: this.name, stages: this.draft.bind(this) };
      const reconcile = await start(source, await withConfigFiles(this.layer), session);
      this.run = reconcile.run.paths.dir;
      const snapshot = await finish(reconcile, session);
      this.status = statusJson(snapshot);
      session.signal.throwIfAborted();
      const names = [...this.stages.keys()];
      return Object.fromEntries(
        [...groupBy(snapshot.statuses, ({ command }) => command.stage)].map(([stage, statuses]) => [
          byId(names, writtenIdOf(snapshot.run.plan, stage)),
          statuses.flatMap((status) => commandJson(snapshot, status).attempts),
        ]),
      );
    });
  }

  private draft(initial: Layer, diagnostics: Diagnostics): StageDraft[] {
    if (this.stages.size === 0) diagnostics.errors.push({ message: `group ${this.name} has no stages` });
    const drafts = new Map(
      [...this.stages].map(([name, { command, layer, commandOptions }], index): [string, StageDraft] => [
        name,
        {
          layer: stack(initial, layer),
          place: { source: `stage ${name}` },
          segment: 0,
          section: index,
          deps: [],
          commands: [{ line: index + 1, text: command, options: commandOptions }],
        },
      ]),
    );
    for (const { preReqs, deps } of this.links) {
      const parents = this.select(preReqs, diagnostics);
      for (const name of this.select(deps, diagnostics)) {
        // A pattern may match the dependant too; naming it outright is a cycle.
        const others = parents.filter((parent) => parent !== name || parents.length === 1);
        for (const pattern of others) drafts.get(name)?.deps.push({ pattern });
      }
    }
    return [...drafts.values()];
  }

  private select(selector: Selector, diagnostics: Diagnostics): string[] {
    if (isList(selector)) return selector.flatMap((each) => this.select(each, diagnostics));
    const wanted = typeof selector === 'string' || selector instanceof RegExp ? selector : selector.name;
    if (typeof wanted === 'string' && this.stages.has(wanted)) return [wanted];
    if (typeof wanted === 'string' && !isPattern(wanted)) {
      diagnostics.errors.push({
        message: `there is no stage "${wanted}"`,
        mend: didYouMean(wanted, this.stages.keys()),
      });
      return [];
    }
    const expression = typeof wanted === 'string' ? toRegExp(wanted) : wanted;
    const names = [...this.stages.keys()].filter((name) => name.search(expression) >= 0);
    if (names.length === 0) diagnostics.warnings.push({ message: `${String(wanted)} matches no stage` });
    return names;
  }
}

function isList(selector: Selector): selector is readonly Selector[] {
  return Array.isArray(selector);
}

/** For callers without types. */
function isSelector(value: unknown): boolean {
  if (Array.isArray(value)) return value.every(isSelector);
  return typeof value === 'string' || value instanceof RegExp || (isMapping(value) && 'name' in value);
}
