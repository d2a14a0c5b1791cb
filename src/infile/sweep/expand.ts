// Turns each swept command into ordinary commands that carry values.
import { resolve } from 'node:path';
import { InputError, type Place } from '../../common/errors.js';
import { didYouMean } from '../../common/nearest.js';
import type { CommandDraft, StageDraft, Values } from '../../plan/types.js';
import { addCommandOption } from '../../settings/command-options.js';
import type { Findings } from '../../settings/conflicts.js';
import type { Given } from '../../settings/table.js';
import { MAX_COMMANDS, tooMany } from '../limits.js';
import type { Globs } from './globs.js';
import { optionsFiller } from './options.js';
import { sweepWarnings } from './pitfalls.js';
import { readSource, type SourceTable, type SweepInputs } from './sources.js';
import { type LookUp, variablesIn } from './template.js';

interface Each {
  text: string;
  place: Place;
}

/** Changes the stages in place. `cwd` is the directory of submission. */
export async function expandSweeps(
  stages: StageDraft[],
  source: string,
  cwd: string,
  findings: Findings,
  globs: Globs,
): Promise<SweepInputs> {
  const expander = new Expander(source, cwd, findings, globs, stages);
  for (const stage of stages) {
    const { given, origins } = stage.layer;
    const ofStage = (given.each ?? []).map((text) => ({ text, place: origins.each ?? stage.place }));
    if (ofStage.length === 0 && !stage.commands.some(({ options, unread }) => options?.each ?? unread)) {
      continue;
    }
    const parts: CommandDraft[][] = [];
    for (const command of stage.commands) {
      const own = (command.options?.each ?? []).map((text, index) => ({
        text,
        place: command.eachPlaces?.[index] ?? stage.place,
      }));
      parts.push(await expander.expand(command, [...ofStage, ...own], given));
    }
    stage.commands = parts.flat();
  }
  return expander.inputs;
}

class Expander {
  readonly inputs: SweepInputs = { files: {}, values: [] };
  private readonly tables = new Map<string, SourceTable>();
  private room = MAX_COMMANDS;

  constructor(
    private readonly source: string,
    private readonly cwd: string,
    private readonly findings: Findings,
    private readonly globs: Globs,
    stages: StageDraft[],
  ) {
    for (const { commands } of stages) this.room -= commands.length;
  }

  async expand(command: CommandDraft, sweeps: Each[], given: Given): Promise<CommandDraft[]> {
    const { line, text, unread = [] } = command;
    const place = { source: this.source, line, text };
    if (sweeps.length === 0) {
      this.findings.errors.push(
        ...unread.flatMap(({ name, value, place }) => addCommandOption({}, name, value, place) ?? []),
      );
      return [command];
    }
    try {
      if (given.custom_command) {
        throw new InputError({
          message: 'each cannot work with custom_command',
          mend: 'Drop one of the two.',
        });
      }
      const { all, tables } = await this.combine(sweeps, command, given);
      const optionsFor = optionsFiller(command);
      const inOptions = variablesIn(
        JSON.stringify([command.options, unread, sweeps.map((each) => each.text)]),
      );
      this.findings.warnings.push(...sweepWarnings(place, tables, given, inOptions));
      this.room -= all.length - 1;
      const commands = all.map((values): CommandDraft => ({
        line,
        text,
        values,
        options: optionsFor(lookUpIn(values, given)),
      }));
      if (commands[0]) commands[0].startsBatch = command.startsBatch;
      return commands;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      this.findings.errors.push(
        ...error.problems.map((problem) => ({ ...problem, place: problem.place ?? place })),
      );
      return [{ line, text, values: {} }];
    }
  }

  /** Every combination, with the first source varying slowest. */
  private async combine(sweeps: Each[], { options }: CommandDraft, given: Given) {
    const base = (options?.cwd?.includes('$') ? undefined : options?.cwd) ?? given.cwd ?? '.';
    const used = new Set<SourceTable>();
    const tableFor = async ({ text, place }: Each, values: Values) => {
      const lookUp = lookUpIn(values, given);
      const key = JSON.stringify([
        text,
        base,
        variablesIn(text).map((name) => values[name] ?? given.env?.[name]),
      ]);
      const cwd = resolve(this.cwd, base);
      const scope = {
        base,
        cwd,
        lookUp,
        match: (pattern: string) => this.globs.match(pattern, { base, cwd, place }, this.findings),
        isData: (name: string) => Object.hasOwn(values, name),
      };
      const table =
        this.tables.get(key) ??
        (await this.placing(place, readSource(text, scope, this.inputs, this.findings.warnings)));
      this.tables.set(key, table);
      used.add(table);
      return table;
    };

    // What depends on no earlier value is read first, so that a product that is too large is never built.
    const fixed = new Map<Each, SourceTable>();
    const names = new Set<string>();
    for (const each of sweeps) {
      const mayDepend =
        fixed.size < sweeps.indexOf(each)
          ? variablesIn(each.text).length > 0
          : variablesIn(each.text).some((name) => names.has(name));
      if (!mayDepend) fixed.set(each, await tableFor(each, {}));
      for (const name of fixed.get(each)?.names ?? []) names.add(name);
    }
    this.requireRoom(
      [...fixed.values()].reduce((product, { rows }) => product * rows.length, 1),
      sweeps.at(-1),
    );

    let all: Values[] = [{}];
    for (const each of sweeps) {
      const next: Values[] = [];
      for (const values of all) {
        const { names: own, rows } = fixed.get(each) ?? (await tableFor(each, values));
        const twice = own.find((name) => Object.hasOwn(values, name));
        if (twice) {
          throw new InputError({
            place: each.place,
            message: `an earlier each sets ${twice} too`,
            mend: 'Rename one of them.',
          });
        }
        this.requireRoom(next.length + rows.length, each);
        const shape = { ...values, ...Object.fromEntries(own.map((name) => [name, ''])) };
        for (const row of rows) {
          const combined: Values = { ...shape };
          for (let column = 0; column < own.length; column++) combined[own[column] ?? ''] = row[column] ?? '';
          next.push(combined);
        }
      }
      all = next;
    }
    return { all, tables: [...used] };
  }

  private requireRoom(commands: number, each?: Each): void {
    if (commands > this.room + 1) throw new InputError({ place: each?.place, ...tooMany(commands) });
  }

  private async placing<T>(place: Place, work: Promise<T>): Promise<T> {
    try {
      return await work;
    } catch (error) {
      if (!(error instanceof InputError)) throw error;
      throw new InputError(error.problems.map((problem) => ({ ...problem, place: problem.place ?? place })));
    }
  }
}

function lookUpIn(values: Values, { env }: Given): LookUp {
  return (name) => {
    const value = Object.hasOwn(values, name) ? values[name] : (env?.[name] ?? process.env[name]);
    if (typeof value === 'string') return value;
    throw new InputError({
      message: `$${name} is not set`,
      mend:
        didYouMean(name, Object.keys(values)) ??
        'Set it by an earlier each or by #HPC env, or export it before you submit.',
    });
  };
}
