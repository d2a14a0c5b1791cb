// Which earlier commands make the files that an `each` names.

import { resolve } from 'node:path';
import { byId, entryOf, groupBy, unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { type Edges, resolveEdges, sortStages } from '../../plan/graph.js';
import { withListsRead } from '../../plan/outline.js';
import type { CommandDraft, LateList, StageDraft } from '../../plan/types.js';
import type { CommandOptions } from '../../settings/command-options.js';
import { isGlob, literal, literalRunsOf, matcherOf, toRegExp, unescaped } from '../../shell/patterns.js';
import { variablesIn } from '../../shell/tree.js';
import { lookUpWith } from '../variables/definitions.js';
import { compile, lookUpIn } from './template.js';

/** One name of a command's `out` or `out_opt`. */
interface Output {
  /** As a whole path. In a placeholder, a variable that is not known yet is a `*`. */
  pattern: string;
  isExact: boolean;
  producer: CommandDraft;
  /** What the same line makes for any values. */
  family: () => RegExp;
}

const VARIABLE = /\$(?:\w+|\{[^}]*\})/g;

export class DeclaredOutputs {
  private readonly indexes = new Map<StageDraft, OutputIndex>();
  private readonly edges: Edges[];
  /** Each stage after all that it waits for. */
  readonly stagesInOrder: StageDraft[];

  /** `cwd` is the directory of submission. */
  constructor(
    private readonly stages: StageDraft[],
    private readonly cwd: string,
  ) {
    // Building the plan reports what is wrong with the dependencies.
    const unheard = { errors: [], warnings: [] };
    this.edges = resolveEdges(stages, unheard);
    this.stagesInOrder = sortStages(stages, this.edges, unheard).map((id) => byId(stages, id));
  }

  /** For the commands of one line. Those of the stages before it must have their values by the first search. */
  before(stage: StageDraft, line: number, commands: () => CommandDraft[]): Finder | undefined {
    const ids = new Set(byId(this.edges, this.stages.indexOf(stage) + 1).all);
    for (const id of ids) for (const parent of byId(this.edges, id).all) ids.add(parent);
    const earlier = [...ids]
      .map((id) => byId(this.stages, id))
      .filter((each) => each !== stage && each.commands.some(declaresOutputs));
    const isSerial =
      stage.layer.given.serial === true &&
      stage.commands.some((each) => each.line < line && declaresOutputs(each));
    if (earlier.length === 0 && !isSerial) return undefined;
    let all: OutputIndex[] | undefined;
    const indexes = () => [
      ...earlier.map((each) => entryOf(this.indexes, each, () => this.indexOf(each, each.commands))),
      ...(isSerial
        ? [
            this.indexOf(
              stage,
              commands().filter((each) => each.line < line),
            ),
          ]
        : []),
    ];
    return (pattern) => searchFor(pattern, (all ??= indexes()));
  }

  private indexOf({ layer: { given } }: StageDraft, commands: CommandDraft[]): OutputIndex {
    const outputs = withListsRead(commands).flatMap((producer) => {
      const { options = {}, list, values = {} } = producer;
      const whole = (pattern: string) =>
        resolve(literal(resolve(this.cwd, options.cwd ?? given.cwd ?? '.')), pattern);
      const family = () => familyOf(whole, producer);
      if (!list) {
        const patterns = new Map(options.patterns);
        return outputsIn(options).map((name) => ({
          pattern: whole(patterns.get(name) ?? name),
          isExact: true,
          producer,
          family,
        }));
      }
      return outputsIn(list.written.options ?? {}).map((name) => {
        const lookUp = lookUpWith(
          lookUpIn(values, given, list.environment),
          list.written.definitions,
          values,
        );
        const known = (text: string) => tolerantly(() => compile(text, literal)(lookUp)[0]);
        const pattern = whole(
          name.replace(VARIABLE, (variable) => known(variable) ?? standInFor(variable, list)),
        );
        return { pattern, isExact: known(name) !== undefined, producer, family };
      });
    });
    return new OutputIndex(outputs);
  }
}

/** The commands that declare what a pattern names, and whether any other command of their lines may make `path`. */
export type Finder = (pattern: string) => { producers: CommandDraft[]; mayMake: (path: string) => boolean };

function searchFor(pattern: string, indexes: OutputIndex[]): ReturnType<Finder> {
  const matchers = new Map<string, (path: string) => boolean>();
  const holds = (outer: string, inner: string) =>
    outer === inner || (isGlob(outer) && entryOf(matchers, outer, () => matcherOf(outer))(unescaped(inner)));
  const near = indexes.flatMap((index) => index.near(pattern));
  const covering = near.filter((output) => output.isExact && holds(output.pattern, pattern));
  const parts = pattern.split('/');
  const overlaps = (others: string[]) =>
    others.length === parts.length &&
    others.every((other, at) => holds(other, byId(parts, at + 1)) || holds(byId(parts, at + 1), other));
  const within = isGlob(pattern) ? near.filter((output) => overlaps(output.pattern.split('/'))) : [];
  let families: RegExp[] | undefined;
  const byLine = () =>
    [...groupBy(within, ({ producer }) => producer.line).values()].map((alike) => byId(alike, 1).family());
  return {
    producers: unique([...covering, ...within].map(({ producer }) => producer)),
    mayMake: (path) => covering.length > 0 || (families ??= byLine()).some((family) => family.test(path)),
  };
}

function outputsIn({ out = [], out_opt = [], rename = [] }: CommandOptions): string[] {
  const finalName = (name: string) =>
    rename.find((pair) => pair.startsWith(`${name}:`))?.slice(name.length + 1) ?? name;
  return [...out, ...out_opt].map(finalName);
}

function declaresOutputs({ options, list }: CommandDraft): boolean {
  const { out, out_opt } = list?.written.options ?? options ?? {};
  return (out ?? out_opt) !== undefined;
}

/** A variable that will take the matches of a glob stands for that glob. */
function standInFor(variable: string, { lines, name }: LateList): string {
  return lines[0]?.text.startsWith(`${variablesIn(variable)[0]} in `) && /^\$(\w+|\{\w+\})$/.test(variable)
    ? name
    : '*';
}

/** Its outputs, with any text in the place of its values. */
function familyOf(
  whole: (name: string) => string,
  { options = {}, list, values = {} }: CommandDraft,
): RegExp {
  const items = Object.values(values)
    .flat()
    .filter(Boolean)
    .sort((a, b) => b.length - a.length);
  const sources = outputsIn(list?.written.options ?? options).map((name) => {
    const general = items.reduce((text, item) => text.replaceAll(item, '*'), name.replace(VARIABLE, '*'));
    return toRegExp(whole(general)).source;
  });
  return new RegExp(sources.join('|'), 's');
}

/** Two patterns can name the same file only if the plain start of one is a start of the other. */
class OutputIndex {
  private readonly byStart: Map<string, Output[]>;
  private starts?: string[];

  constructor(outputs: Output[]) {
    this.byStart = groupBy(outputs, ({ pattern }) => plainStartOf(pattern));
  }

  near(pattern: string): Output[] {
    const start = plainStartOf(pattern);
    const keys = Array.from({ length: start.length + 1 }, (_, length) => start.slice(0, length));
    if (isGlob(pattern)) {
      const starts = (this.starts ??= [...this.byStart.keys()].sort());
      let [low, high] = [0, starts.length];
      while (low < high) {
        const middle = (low + high) >> 1;
        if (byId(starts, middle + 1) <= start) low = middle + 1;
        else high = middle;
      }
      while (starts[low]?.startsWith(start)) keys.push(byId(starts, ++low));
    }
    return keys.flatMap((key) => this.byStart.get(key) ?? []);
  }
}

function plainStartOf(pattern: string): string {
  return /[*?[\\]/.test(pattern) ? (literalRunsOf(pattern)[0] ?? '') : pattern;
}
