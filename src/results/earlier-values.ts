// After `OUT=mouse` becomes `OUT=rat`, the files under `mouse` are no old outputs. They are the results for another value,
// like those of a row that was taken out, and stay where they are.
import { basename } from 'node:path';
import { byId, entryOf, unique } from '../common/collections.js';
import { isWithin } from '../common/paths.js';
import type { Reasons } from '../common/reasons.js';
import { itemsOf } from '../common/values.js';
import type { Command } from '../plan/types.js';
import { valuesAfter } from '../shell/assignments.js';
import type { Facts } from './facts.js';
import { differInVariables, type Key } from './key.js';
import { strangersIn } from './lineage.js';
import type { Result } from './memory.js';

interface Words {
  /** The values that variables have or had. */
  all: Set<string>;
  /** The values that no variable has now. */
  old: { word: string; pattern: RegExp }[];
}

export class EarlierValues {
  private readonly byAssignments = new Map<string, string[]>();
  private words?: Words;
  private countedPlaces?: Set<string>;

  constructor(private readonly facts: Facts) {}

  /** Whether the path holds a value that a variable had, and that none has now. */
  pathHoldsOldValue(path: string): boolean {
    const name = this.facts.now.nameOf(path);
    const { old } = (this.words ??= this.findWords());
    return old.some(({ word, pattern }) => pattern.test(name) && !this.isOnlyCounted(word, name));
  }

  /** How we know that a file of `result` is for its own values, so that `heir` will make another beside it. */
  signOfOldValue(path: string, result: Result, heir: Command): 'named' | 'guessed' | undefined {
    const { matching, now } = this.facts;
    if (result === matching.own(heir.id) || (!result.key.assignments && !heir.assignments)) return undefined;
    const settings = matching.settingsOf(heir);
    const pathsNamedBy = (command: Pick<Command, 'text' | 'values' | 'options'>) =>
      now.namedBy(command, settings).map(({ name }) => now.pathOf(name));
    const namedNow = pathsNamedBy(heir);
    if (namedNow.includes(path)) return undefined;
    const wasItsName = (named: string) =>
      !namedNow.includes(named) && (isWithin(path, named) || path.startsWith(`${named}.`));
    if (differInVariables(result.key, matching.keyOf(heir.id)) && pathsNamedBy(result.key).some(wasItsName)) {
      return 'named';
    }
    return this.pathHoldsOldValue(path) ? 'guessed' : undefined;
  }

  /** The whole paths of the files that stay on a guess, though their commands are replaced now. */
  guessesAmong(reasons: Reasons): string[] {
    const { matching, history, now } = this.facts;
    return [...reasons.keys()].flatMap((id) => {
      const [heir, result] = [byId(matching.plan.commands, id), matching.editOf(id)?.result];
      const isGuess = (path: string) => result && this.signOfOldValue(path, result, heir) === 'guessed';
      const written = result ? history.pathsWrittenBy(result) : [];
      return written.filter((path) => isGuess(path) && now.exists(path) && !now.isFolder(path));
    });
  }

  /** `chr2.txt` is not for `MIN=2` if there is a `chr7.txt` too, and no variable ever was 7. */
  private isOnlyCounted(word: string, name: string): boolean {
    if (!/^\d+$/.test(word)) return false;
    const { history, now } = this.facts;
    this.countedPlaces ??= new Set(
      [...history.writes.keys()].flatMap((path) =>
        numbersIn(now.nameOf(path)).flatMap(({ number, place }) =>
          this.words?.all.has(number) ? [] : place,
        ),
      ),
    );
    return numbersIn(name).every(({ number, place }) => number !== word || this.countedPlaces?.has(place));
  }

  private findWords(): Words {
    const { matching } = this.facts;
    const present = new Set(matching.plan.commands.flatMap((command) => this.wordsOf(command)));
    const earlier = unique(strangersIn(matching).flatMap(({ key }) => this.wordsOf(key)));
    const old = earlier.flatMap((word) => {
      const pattern = !present.has(word) && asWholeWord(word);
      return pattern ? { word, pattern } : [];
    });
    return { all: new Set([...present, ...earlier]), old };
  }

  /** The values of a command's variables. A script that is given `raw/mouse.txt` is likely to name its outputs after `mouse`. */
  private wordsOf({ assignments }: Pick<Key, 'assignments'>): string[] {
    const { now } = this.facts;
    if (!assignments) return [];
    return entryOf(this.byAssignments, assignments.join(), () => {
      const values = valuesAfter(assignments, (name) => (name === 'PWD' ? now.cwd : now.environment[name]));
      const items = [...values.values()].flatMap((value) => itemsOf(value));
      return items.flatMap((item) => [now.nameOf(item), basename(item).replace(/(\.[a-z]\w*)+$/i, '')]);
    });
  }
}

/** A `place` is the name without that number. */
function numbersIn(name: string): { number: string; place: string }[] {
  return [...name.matchAll(/\d+/g)].map(({ 0: number, index }) => ({
    number,
    place: `${name.slice(0, index)}\0${name.slice(index + number.length)}`,
  }));
}

/** `20` is in `q20.vcf`, and not in `200.vcf`. `rat` is in `rat2`, and not in `ratio`. */
function asWholeWord(value: string): RegExp | undefined {
  const word = value.replace(/^\.\/|\/+$/g, '');
  if (!/[\p{L}\d]/u.test(word)) return undefined;
  const sameKindAs = (character: string) => (/\d/.test(character) ? String.raw`\d` : String.raw`\p{L}`);
  const escaped = word.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
  return new RegExp(`(?<!${sameKindAs(word.charAt(0))})${escaped}(?!${sameKindAs(word.slice(-1))})`, 'u');
}
