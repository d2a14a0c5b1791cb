// After `OUT=mouse` becomes `OUT=rat`, the files under `mouse` are no old outputs. They are the results for another value,
// like those of a row that was taken out, and stay where they are.
import { entryOf, unique } from '../common/collections.js';
import { isWithin } from '../common/paths.js';
import { itemsOf } from '../common/values.js';
import type { Command } from '../plan/types.js';
import { valuesAfter } from '../shell/assignments.js';
import type { Facts } from './facts.js';
import { differInVariables, type Key } from './key.js';
import { strangersIn } from './lineage.js';
import type { Result } from './memory.js';

export class EarlierValues {
  private readonly byAssignments = new Map<string, string[]>();
  private patterns?: RegExp[];

  constructor(private readonly facts: Pick<Facts, 'matching' | 'now'>) {}

  /** Whether the path holds a value that a variable had, and that none has now. */
  pathHoldsOldValue(path: string): boolean {
    const { now } = this.facts;
    const name = now.nameOf(path);
    return (this.patterns ??= this.findPatterns()).some((pattern) => pattern.test(name));
  }

  /** Whether a file of `result` is for its own values, so that `heir` will make another beside it. */
  isOutputForOldValue(path: string, result: Result, heir: Command): boolean {
    const { matching, now } = this.facts;
    if (result === matching.own(heir.id) || (!result.key.assignments && !heir.assignments)) return false;
    const settings = matching.settingsOf(heir);
    const pathsNamedBy = (command: Pick<Command, 'text' | 'values' | 'options'>) =>
      now.namedBy(command, settings).map(({ name }) => now.pathOf(name));
    const namedNow = pathsNamedBy(heir);
    if (namedNow.includes(path)) return false;
    if (this.pathHoldsOldValue(path)) return true;
    if (!differInVariables(result.key, matching.keyOf(heir.id))) return false;
    return pathsNamedBy(result.key).some(
      (named) => !namedNow.includes(named) && (isWithin(path, named) || path.startsWith(`${named}.`)),
    );
  }

  private findPatterns(): RegExp[] {
    const { matching, now } = this.facts;
    const present = new Set(matching.plan.commands.flatMap((command) => this.valuesOf(command)));
    const earlier = unique(strangersIn(matching).flatMap(({ key }) => this.valuesOf(key)));
    return earlier.flatMap((value) => (present.has(value) ? [] : (asWholeWord(now.nameOf(value)) ?? [])));
  }

  private valuesOf({ assignments }: Pick<Key, 'assignments'>): string[] {
    const { environment, cwd } = this.facts.now;
    if (!assignments) return [];
    return entryOf(this.byAssignments, assignments.join(), () => {
      const values = valuesAfter(assignments, (name) => (name === 'PWD' ? cwd : environment[name]));
      return [...values.values()].flatMap((value) => itemsOf(value));
    });
  }
}

/** `20` is in `q20.vcf`, and not in `200.vcf`. `rat` is in `rat2`, and not in `ratio`. */
function asWholeWord(value: string): RegExp | undefined {
  const word = value.replace(/^\.\/|\/+$/g, '');
  if (!/[\p{L}\d]/u.test(word)) return undefined;
  const sameKindAs = (character: string) => (/\d/.test(character) ? String.raw`\d` : String.raw`\p{L}`);
  const escaped = word.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return new RegExp(`(?<!${sameKindAs(word.charAt(0))})${escaped}(?!${sameKindAs(word.slice(-1))})`, 'u');
}
