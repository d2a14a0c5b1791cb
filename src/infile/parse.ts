import { InputError, type Place } from '../common/errors.js';
import type { CommandDraft, Dependency, StageDraft } from '../plan/types.js';
import type { Diagnostics } from '../settings/conflicts.js';
import type { Layer } from '../settings/layers.js';
import { addCommandOption, isCommandOption } from '../settings/command-options.js';
import { readAssignments } from './assignments.js';
import { checkForeignDirective } from './foreign-directives.js';
import { HpcBlock } from './hpc-block.js';
import { MAX_COMMANDS, tooMany } from './limits.js';
import { commandError, adviceOnCommand, commentWarning, scriptWarning } from './line-warnings.js';
import { isPlainCommand } from './plain-command.js';
import { scanLine } from './shell-line.js';
import { readStatements, type Statement } from './statements.js';
import { fillInCommand, fillInSetting } from './variables/fill-in.js';
import { Scope } from './variables/scope.js';

/** Turns an infile's text into stages. `initial` is what flags and config files say. */
export function parseInfile(
  content: string,
  source: string,
  initial: Layer,
  diagnostics: Diagnostics,
  scope = new Scope(content, initial.given, process.cwd()),
): StageDraft[] {
  const parser = new Parser(source, initial, diagnostics, scope);
  for (const statement of readStatements(content, source, diagnostics.errors)) parser.read(statement);
  const stages = parser.finish();
  const warning = scriptWarning(content, stages);
  if (warning) {
    diagnostics.warnings.push({ place: { source, line: 1, text: content.split('\n', 1)[0] }, ...warning });
  }
  return stages;
}

/** For a one-liner, whose text is one command whatever it holds. */
export function parseCommand(
  written: string,
  source: string,
  initial: Layer,
  diagnostics: Diagnostics,
  scope: Scope,
): StageDraft[] {
  const parser = new Parser(source, initial, diagnostics, scope);
  const isOneLine = !written.includes('\n');
  const ending = isOneLine ? scanLine(written) : undefined;
  // As in an infile, a last `&` is dropped.
  const text = ending?.kind === 'ampersand' ? ending.text : written;
  parser.read({ kind: 'command', line: 1, text, isPlain: isOneLine && isPlainCommand(text) });
  return parser.finish();
}

class Parser {
  private readonly stages: StageDraft[] = [];
  private commandCount = 0;
  private layer: Layer;
  private deps: Dependency[] = [];
  private segment = 0;
  private section = 0;
  /** What each jobname starts from when settings are not sticky. */
  private shared?: Layer;

  // What has been read since the last command.
  private block?: HpcBlock;
  private task?: Required<Pick<CommandDraft, 'options' | 'eachPlaces' | 'unread'>> & { place: Place };
  private stageEnded = true;
  private batchEnded = false;

  constructor(
    private readonly source: string,
    private readonly initial: Layer,
    private readonly diagnostics: Diagnostics,
    private readonly scope: Scope,
  ) {
    this.layer = initial;
  }

  read({ kind, line, text, isPlain }: Statement): void {
    const place = { source: this.source, line, text };
    switch (kind) {
      case 'command':
        if (!this.scope.read(place)) this.addCommand(place, isPlain);
        break;
      case 'wait':
        this.closeBlock();
        if (this.stages.at(-1)?.segment === this.segment) this.segment++;
        this.stageEnded = true;
        break;
      case 'newnode':
        this.batchEnded = true;
        if (this.layer.given.workers ?? this.block?.layer.given.workers) {
          this.diagnostics.warnings.push({
            place,
            message: 'newnode does nothing with workers',
            mend: 'Remove it.',
          });
        }
        break;
      case 'hpc':
        this.block ??= new HpcBlock(this.diagnostics, this.commandCount === 0, (setting) =>
          fillInSetting(setting, this.scope, this.layer.given, this.diagnostics),
        );
        this.block.read(place);
        break;
      case 'task':
        this.readTask(place);
        break;
      case 'comment':
        this.readComment(place);
        break;
      case 'blank':
    }
  }

  finish(): StageDraft[] {
    const { errors, warnings } = this.diagnostics;
    if (this.task) {
      warnings.push({
        place: this.task.place,
        message: 'no command follows this #TASK line',
        mend: 'Move it above its command.',
      });
    }
    if (this.block && !this.block.isEmpty && this.commandCount > 0) {
      const place = Object.values(this.block.layer.origins)[0] ?? this.block.deps?.[0]?.place;
      if (place) {
        warnings.push({
          place,
          message: 'no command follows this #HPC line',
          mend: 'Move it above the commands that it is for.',
        });
      }
    }
    if (this.commandCount === 0 && errors.length === 0) {
      errors.push({
        place: { source: this.source },
        message: 'there are no commands in this infile',
        mend: 'Write one shell command a line.',
      });
    }
    return this.stages;
  }

  private addCommand(place: Required<Place>, isPlain = false): void {
    if (++this.commandCount > MAX_COMMANDS) {
      throw new InputError({ place, ...tooMany() });
    }
    const error = commandError(place.text);
    const { warning, hint } = adviceOnCommand(place.text) ?? {};
    if (error) this.diagnostics.errors.push({ place, ...error });
    if (warning) this.diagnostics.warnings.push({ place, ...warning });
    if (hint) (this.diagnostics.hints ??= []).push({ place, ...hint });

    this.closeBlock();
    const { layer, segment, section, deps } = this;
    if (this.stageEnded) {
      this.stages.push({ layer, place, segment, section, deps, commands: [], unchecked: [] });
    }
    const command: CommandDraft = { line: place.line, text: place.text };
    if (this.task) {
      const { options, eachPlaces, unread } = this.task;
      Object.assign(command, { options }, options.each && { eachPlaces }, unread.length > 0 && { unread });
    }
    const { scope, source, diagnostics } = this;
    fillInCommand(command, layer, { scope, source, diagnostics });
    scope.refuseLostChange(place);
    if (this.batchEnded) command.startsBatch = true;
    this.stages.at(-1)?.commands.push(command);
    if (!isPlain) this.stages.at(-1)?.unchecked?.push(command);
    this.task = undefined;
    this.stageEnded = this.batchEnded = false;
  }

  private closeBlock(): void {
    const { block } = this;
    this.block = undefined;
    if (!block || block.isEmpty) return;
    if (block.namesJob) {
      this.section++;
      this.deps = [];
      if (this.initial.given.sticky === false) this.layer = this.shared ??= block.beforeJobname(this.layer);
    }
    this.layer = block.applyTo(this.layer, this.initial);
    this.deps = block.deps ?? this.deps;
    this.stageEnded = true;
  }

  private readComment(place: Required<Place>): void {
    const foreign = checkForeignDirective(place.text);
    const { message, mend } = foreign ?? commentWarning(place.text) ?? {};
    if (message) this.diagnostics[foreign?.isError ? 'errors' : 'warnings'].push({ place, message, mend });
  }

  private readTask(place: Required<Place>): void {
    const { errors, warnings } = this.diagnostics;
    const assignments = readAssignments(place.text, isCommandOption) ?? [];
    const firstWord = place.text.trim().split(/[\s:]+/)[1] ?? '';
    if (assignments.length > 0 && assignments.every(({ value }) => value !== undefined)) {
      this.task ??= { options: {}, eachPlaces: [], unread: [], place };
      for (const { name, value } of assignments) {
        const problem = addCommandOption(this.task.options, name, value, place);
        if (name === 'each') this.task.eachPlaces.push(place);
        if (problem && value?.includes('$') && isCommandOption(name)) {
          this.task.unread.push({ name, value, place });
        } else if (problem) errors.push(problem);
      }
    } else if (isCommandOption(firstWord)) {
      errors.push({
        place,
        message: `"${firstWord}" needs an = and a value`,
        mend: `Write #TASK ${firstWord}=...`,
      });
    } else if (place.text.includes('#TASK')) {
      warnings.push({
        place,
        message: 'this #TASK line has no key=value, so it is ignored',
        mend: 'For a comment, start with ##TASK.',
      });
    }
  }
}
