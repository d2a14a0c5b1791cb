import type { Place } from '../common/errors.js';
import type { Dependency } from '../plan/types.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { toggle } from '../settings/kinds.js';
import {
  addSetting,
  emptyLayer,
  type Layer,
  normalName,
  rivalsOf,
  SPELLINGS,
  stack,
  suggestKey,
  unset,
} from '../settings/layers.js';
import { type Key, TABLE } from '../settings/table.js';
import { isCommandOption } from '../settings/command-options.js';
import { type Assignment, readAssignments } from './assignments.js';

function isHpcKey(name: string): boolean {
  return normalName(name) === 'deps' || SPELLINGS.has(normalName(name));
}

/** `#HPC` lines with no command or `wait` between them. Their order does not matter. */
export class HpcBlock {
  readonly layer = emptyLayer();
  deps?: Dependency[];
  private readonly restored = new Map<Key, Place>();

  constructor(
    private readonly diagnostics: Diagnostics,
    private readonly beforeFirstCommand: boolean,
    /** Gives a value with the infile's variables in it, or reports why it cannot. */
    private readonly fillIn: (setting: { key: Key; value: string; place: Place }) => string | undefined,
  ) {}

  get isEmpty(): boolean {
    return !this.deps && this.restored.size === 0 && Object.keys(this.layer.given).length === 0;
  }

  get namesJob(): boolean {
    return this.layer.given.jobname !== undefined || this.restored.has('jobname');
  }

  read(place: Required<Place>): void {
    const assignments = readAssignments(place.text, isHpcKey);
    if (assignments) {
      for (const assignment of assignments) this.assign(assignment, place);
      return;
    }
    const [, word = '', ...rest] = place.text.trim().split(/[\s:]+/);
    if (isHpcKey(word.replace(/^--/, ''))) {
      const mend = `Write #HPC ${word.replace(/^--/, '')}=${rest.join(' ')}`;
      this.diagnostics.errors.push({ place, message: `"${word}" needs an = before its value`, mend });
    } else if (word !== '') {
      this.ignore(place, word);
    }
  }

  /** The settings after this block, given those before it and those that the run started with. */
  applyTo(current: Layer, initial: Layer): Layer {
    const kept = stack(current);
    const restored = emptyLayer();
    for (const [key, place] of this.restored) {
      if (TABLE[key].kind === toggle && current.given[key] === initial.given[key]) {
        const message = `"#HPC ${key}" alone restores the starting value, so it changes nothing here`;
        this.diagnostics.warnings.push({ place, message, mend: `To turn it on, write #HPC ${key}=1` });
      }
      for (const related of [key, ...rivalsOf(key)]) {
        unset(kept, related);
        if (initial.given[related] === undefined) continue;
        Object.assign(restored.given, { [related]: initial.given[related] });
        restored.origins[related] = initial.origins[related] ?? place;
      }
    }
    return stack(kept, restored, this.layer);
  }

  /** `current`, plus what this block sets above its `jobname` line, and what it sets for the whole run. */
  beforeJobname(current: Layer): Layer {
    const above = stack(this.layer);
    const border = this.layer.origins.jobname?.line ?? 0;
    for (const key of Object.keys(above.given) as Key[]) {
      if ((above.origins[key]?.line ?? 0) >= border && TABLE[key].scope !== 'run') unset(above, key);
    }
    return stack(current, above);
  }

  private assign({ name, value, swallowed }: Assignment, place: Place): void {
    const { errors, warnings } = this.diagnostics;
    const key = SPELLINGS.get(normalName(name))?.key;
    if (normalName(name) === 'deps') {
      // A regular expression may hold commas and spaces.
      const patterns = value?.match(/\/(?:\\.|[^/])+\/[a-z]*(?=[\s,]|$)|"[^"]*"|[^\s,]+/g) ?? [];
      const added = patterns.map((pattern) => ({ pattern: pattern.replace(/^"(.*)"$/, '$1'), place }));
      this.deps = [...(this.deps ?? []), ...added];
    } else if (!key) {
      const mend =
        normalName(name) === 'cpus'
          ? 'Write command_cpus for each command, or cpus_per_task for a whole batch.'
          : isCommandOption(name)
            ? `It applies to one command: write #TASK ${name}=...`
            : suggestKey(name, ['deps']);
      if (value === undefined) this.ignore(place, name);
      else errors.push({ place, message: `unknown setting "${name}"`, mend });
    } else if (TABLE[key].scope === 'invocation') {
      errors.push({
        place,
        message: `${key} cannot be set in an infile`,
        mend: 'Give it as a flag or in a config file.',
      });
    } else if (TABLE[key].scope === 'run' && !this.beforeFirstCommand) {
      errors.push({
        place,
        message: `${key} applies to the whole run`,
        mend: 'Move this line above the first command.',
      });
    } else if (value === undefined) {
      this.restored.set(key, place);
    } else {
      if (swallowed) {
        warnings.push({
          place,
          message: `${key} takes the rest of its line, so "${swallowed}=" is part of its value`,
          mend: `Give ${swallowed} an #HPC line of its own. If this is meant, put the whole value in quotes.`,
        });
      }
      const earlier = this.layer.origins[key];
      const filled = this.fillIn({ key, value, place });
      if (filled === undefined) return;
      const problem = addSetting(this.layer, name, filled, place);
      if (problem) errors.push(problem);
      else if (earlier && !TABLE[key].kind.repeats) {
        warnings.push({
          place,
          message: `${key} is also set on line ${earlier.line}, with no command between; this line wins`,
        });
      }
    }
  }

  private ignore(place: Place, word: string): void {
    this.diagnostics.warnings.push({
      place,
      message: 'this #HPC line names no setting, so it is ignored',
      mend: `${suggestKey(word) ?? 'Write #HPC key=value.'} For a comment, start with ##HPC.`,
    });
  }
}
