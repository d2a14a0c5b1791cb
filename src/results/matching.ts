// Which remembered results belong to which commands of a plan.
import { changedVariable } from '../common/assignments.js';
import { byId, entryOf, groupBy, sum, unique } from '../common/collections.js';
import type { Reason } from '../common/reasons.js';
import { withOptions } from '../common/values.js';
import { orderingOf, type WaitsFor } from '../plan/prerequisites.js';
import type { Command, Plan } from '../plan/types.js';
import { type Layer, resolveSettings } from '../settings/layers.js';
import type { Settings } from '../settings/table.js';
import { type Key, keysOf, placeOf, rowOf, withoutLayout, wordsAndValuesOf } from './key.js';
import { type Memory, type Result, timeOf } from './memory.js';

/** How the owner of some result stands to a command. A `stranger` is no command of the plan. */
type Relation = 'same' | 'before' | 'after' | 'beside' | 'stranger';

interface Edit {
  result: Result;
  cause: 'assignment' | 'text' | 'values';
}

/** Each list of results is matched only when it is first needed, so an update that finds nothing matches none. */
export class Matching {
  readonly waitsFor: WaitsFor;
  /** The answers of `isShared` for this plan, by path. */
  readonly sharedFiles = new Map<string, boolean>();
  private readonly settings: Settings[];
  private readonly answers = new Map<object, unknown>();
  private readonly byList = new Map<Result[], Map<number, Result>>();
  private readonly owners = new Map<Result, Command>();
  private keys?: Key[];
  private edits?: Map<number, Edit>;

  /** `layers` are the stages' settings as they will be. `inPlan` is given where it is known without matching. */
  constructor(
    readonly plan: Plan,
    readonly layers: Layer[],
    readonly memory: Memory,
    inPlan?: Map<number, Result>,
  ) {
    this.waitsFor = orderingOf(plan);
    this.settings = layers.map(({ given }) => resolveSettings(given));
    this.matched(memory.inPlan, inPlan);
  }

  /** Works out something about an object once for this plan. Commands with equal stored records share such objects. */
  once<T>(about: object, workOut: () => T): T {
    return entryOf(this.answers, about, workOut) as T;
  }

  settingsOfStage(stage: number): Settings {
    return byId(this.settings, stage);
  }

  settingsOf(command: Command): Settings {
    return withOptions(this.settingsOfStage(command.stage), command);
  }

  /** The same command in the run's present plan. */
  inPlan(id: number): Result | undefined {
    return this.matched(this.memory.inPlan).get(id);
  }

  /** The command of the present plan that this one seems to be an edit of. */
  editOf(id: number): Edit | undefined {
    if (this.inPlan(id)) return undefined;
    return (this.edits ??= this.findEdits()).get(id);
  }

  /** Why it is another command than the one that it is an edit of. */
  reasonOfEdit(id: number): Reason | undefined {
    const { cause, result } = this.editOf(id) ?? {};
    return (
      result &&
      cause && {
        cause,
        subject: cause === 'assignment' ? changedVariable(result.key, this.keyOf(id)) : undefined,
      }
    );
  }

  /** Its results from outside the plan, the latest first. */
  elsewhere(id: number): Result[] {
    const found = this.memory.elsewhere.flatMap((results) => this.matched(results).get(id) ?? []);
    return found.sort((a, b) => timeOf(b) - timeOf(a));
  }

  /** Its latest result under this infile. */
  own(id: number): Result | undefined {
    const inPlan = this.inPlan(id);
    if (inPlan && (inPlan.attempts.length > 0 || inPlan.state === 'given_up')) return inPlan;
    return this.elsewhere(id).find(({ origin }) => origin !== 'other_infile') ?? inPlan;
  }

  /** Its own result, or else the one that it replaces. */
  ownOrReplaced(id: number): Result | undefined {
    return this.own(id) ?? this.editOf(id)?.result;
  }

  /** Under any infile. */
  latest(id: number): Result | undefined {
    const own = this.own(id);
    return own?.attempts.length ? own : (this.elsewhere(id)[0] ?? own);
  }

  keyOf(id: number): Key {
    return byId(this.allKeys(), id);
  }

  commandOf(result: Result): Command | undefined {
    if (result.origin !== 'plan') for (const results of this.memory.elsewhere) this.matched(results);
    return this.owners.get(result);
  }

  /** Whether the result is of this infile, which no longer has its command. */
  readonly hasLeft = (result: Result): boolean => result.origin !== 'other_infile' && !this.commandOf(result);

  relationOf(result: Result, command: Command): Relation {
    const owner = this.commandOf(result);
    if (!owner || owner === command) return owner ? 'same' : 'stranger';
    return this.waitsFor(command, owner) ? 'before' : this.waitsFor(owner, command) ? 'after' : 'beside';
  }

  private matched(results: Result[], known?: Map<number, Result>): Map<number, Result> {
    return entryOf(this.byList, results, () => {
      const pairs = known ?? pairSameCommands(results, () => this.allKeys(), this.plan.needVariables);
      for (const [id, result] of pairs) this.owners.set(result, byId(this.plan.commands, id));
      return pairs;
    });
  }

  private allKeys(): Key[] {
    return (this.keys ??= this.plan.commands.map(keysOf(this.plan, (stage) => byId(this.layers, stage))));
  }

  private findEdits(): Map<number, Edit> {
    const edits = new Map<number, Edit>();
    const left = new Set(this.memory.inPlan.filter((each) => !this.owners.has(each) && !each.key.list));
    if (left.size === 0) return edits;
    for (const [cause, likenessOf] of LIKENESSES) {
      const olds = groupBy(left, ({ key }) => likenessOf(key));
      const added = this.plan.commands.filter(({ id, list }) => !this.inPlan(id) && !edits.has(id) && !list);
      for (const [likeness, commands] of groupBy(added, ({ id }) => likenessOf(this.keyOf(id)))) {
        const candidates = olds.get(likeness) ?? [];
        if (candidates.length !== commands.length) continue;
        if (cause === 'assignment' && !changedVariable(byId(candidates, 1).key, byId(commands, 1))) continue;
        for (const [at, result] of candidates.entries()) {
          edits.set(byId(commands, at + 1).id, { result, cause });
          left.delete(result);
        }
      }
    }
    return edits;
  }
}

/** What each kind of edit leaves as it was. */
const LIKENESSES: [Edit['cause'], (key: Key) => string][] = [
  ['assignment', wordsAndValuesOf],
  ['text', placeOf],
  ['values', rowOf],
];

/** By the ids of the new keys. Copies of one command are paired in order, and told apart by their surroundings. */
function pairSameCommands(
  results: Result[],
  newKeys: () => Key[],
  needVariables: string[] = [],
): Map<number, Result> {
  const pairs = new Map<number, Result>();
  if (results.length === 0) return pairs;
  const sides: [Key[], Key[]] = [results.map(({ key }) => key), newKeys()];
  const [olds = [], news = []] = describeWork(sides, needVariables);
  const repeated = new Set([olds, news].flatMap(repeatedAmong));
  const identity = ({ directory, surroundings }: Key, work = '') =>
    `${directory}\0${repeated.has(work) ? surroundings : ''}\0${work}`;

  const byIdentity = groupBy(results.keys(), (at) => identity(byId(sides[0], at + 1), olds[at]));
  for (const [each, places] of groupBy(news.keys(), (at) => identity(byId(sides[1], at + 1), news[at]))) {
    const candidates = (byIdentity.get(each) ?? []).map((at) => byId(results, at + 1));
    // When copies were added or removed, nobody can say which of them was the one that failed.
    if (candidates.length !== places.length && candidates.some(({ state }) => state !== 'success')) continue;
    candidates.slice(0, places.length).forEach((result, at) => pairs.set(byId(places, at + 1) + 1, result));
  }
  return pairs;
}

function repeatedAmong(texts: string[]): string[] {
  const seen = new Set<string>();
  return texts.filter((text) => seen.size === seen.add(text).size);
}

/** For each key of the two sides, its words and those of its values that matter. */
function describeWork(sides: [Key[], Key[]], needVariables: string[]): string[][] {
  const wordsOf = layoutRemover(sides);
  const [before, now] = sides.map((keys) => new Set(keys.flatMap(({ values = {} }) => Object.keys(values))));
  // A column that was added to a table, or dropped, means nothing to a command that does not name it.
  const describeWithout = (ignored: string[]) =>
    sides.map((keys) =>
      keys.map(({ text, values = {}, list }) => {
        if (list) return JSON.stringify([list, values, wordsOf(text)]);
        const isOnBothSides = (name: string) =>
          before?.has(name) && now?.has(name) && !ignored.includes(name);
        const own = Object.entries(values).filter(([name]) => isOnBothSides(name) || reads(text, name));
        return own.length > 0 ? JSON.stringify(own.sort()) + wordsOf(text) : wordsOf(text);
      }),
    );
  // A column that only gives needs is ignored too, unless it is what tells two commands apart.
  const [whole, withoutNeeds] = [
    describeWithout([]),
    needVariables.length > 0 && describeWithout(needVariables),
  ];
  const countOf = (described: string[][]) => sum(described, (works) => new Set(works).size);
  return withoutNeeds && countOf(withoutNeeds) === countOf(whole) ? withoutNeeds : whole;
}

/** Parsing is slow, so it is kept for texts that have the same characters as another, white space aside. */
function layoutRemover(sides: Key[][]): (text: string) => string {
  const texts = unique(sides.flat().map(({ text }) => text));
  const alike = [...groupBy(texts, (text) => text.replace(/[\s\\]/g, '')).values()];
  const parsed = new Map(
    alike.flatMap((some) => (some.length > 1 ? some : [])).map((t) => [t, withoutLayout(t)]),
  );
  return (text) => parsed.get(text) ?? text;
}

/** As `$name`, `${name}` or within `(( ))`. */
function reads(text: string, variable: string): boolean {
  return new RegExp(String.raw`(\$\{?[#!]?|\(\(.*\b)${variable}\b`).test(text);
}
