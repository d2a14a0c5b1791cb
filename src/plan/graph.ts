import { byId, groupBy, unique } from '../common/collections.js';
import { messageOf, type Place, type Problem } from '../common/errors.js';
import { didYouMean } from '../common/nearest.js';
import type { Values } from '../common/values.js';
import { ANY_TEXT, wildcardExpression } from '../common/wildcards.js';
import { someOf } from '../common/words.js';
import type { Diagnostics } from '../settings/conflicts.js';
import type { Dependency, StageDraft } from './types.js';

/** What one stage waits for, as stage ids. */
export interface Edges {
  /** By `wait` or `serial`: tags never narrow these. */
  barrier: number[];
  /** By `deps`: one entry for each jobname. */
  named: NamedEdge[];
  all: number[];
}

export interface NamedEdge {
  name: string;
  stages: number[];
  place?: Place;
  /** The rows that `where` left out of those stages. */
  leftOut: Values[][];
  /** It is not in the stage's own `deps`, but in those of a jobname that left rows out. */
  isInherited?: boolean;
}

export function nameOf(draft: Pick<StageDraft, 'layer'>): string {
  return draft.layer.given.jobname ?? 'job';
}

export function resolveEdges(drafts: StageDraft[], diagnostics: Diagnostics): Edges[] {
  const ids = drafts.map((_, index) => index + 1);
  const byName = groupBy(ids, (id) => nameOf(byId(drafts, id)));
  const bySegment = groupBy(ids, (id) => byId(drafts, id).segment);

  return drafts.map((draft, index) => {
    const barrier = [...(bySegment.get(draft.segment - 1) ?? [])];
    if (draft.layer.given.serial && drafts[index - 1]?.layer.given.serial) barrier.push(index);
    const others = (name: string) =>
      (byName.get(name) ?? []).filter((id) => byId(drafts, id).section !== draft.section);
    const named = draft.deps.flatMap((dependency) => {
      const matches = matchingNames(dependency, byName, diagnostics);
      const found = matches.filter((name) => others(name).length > 0);
      if (found.length === 0) reportNoMatch(dependency, byName, diagnostics);
      return found.map((name): NamedEdge => {
        const stages = others(name);
        return {
          name,
          stages,
          place: dependency.place,
          leftOut: stages.flatMap((id) => byId(drafts, id).leftOut ?? []),
        };
      });
    });
    return edgesOf(barrier, named);
  });
}

export function edgesOf(barrier: number[], named: NamedEdge[]): Edges {
  const all = unique([...barrier, ...named.flatMap(({ stages }) => stages)]).sort((a, b) => a - b);
  return { barrier: unique(barrier), named, all };
}

export function isPattern(text: string): boolean {
  return /^\/.*\/[a-z]*$|[*?[]/.test(text);
}

function matchingNames(
  { pattern, place }: Dependency,
  names: Map<string, unknown>,
  diagnostics: Diagnostics,
): string[] {
  if (names.has(pattern)) return [pattern];
  if (!isPattern(pattern)) return [];
  try {
    const expression = toRegExp(pattern);
    return [...names.keys()].filter((name) => name.search(expression) >= 0);
  } catch (error) {
    diagnostics.errors.push({ place, message: `bad pattern ${pattern} in deps: ${messageOf(error)}` });
    return [];
  }
}

export function toRegExp(pattern: string): RegExp {
  const [, source, flags] = /^\/(.*)\/([a-z]*)$/.exec(pattern) ?? [];
  if (source !== undefined) return new RegExp(source, flags);
  const parts = pattern.match(/\[[^\]]*\]|./gs) ?? [];
  const escaped = (part: string) => part.replace(/[.+^${}()|\\]/g, '\\$&').replace('[!', '[^');
  return wildcardExpression(
    parts.map((part) => (part === '*' ? ANY_TEXT : part === '?' ? '.' : escaped(part))),
  );
}

function reportNoMatch(
  { pattern, place }: Dependency,
  names: Map<string, unknown>,
  diagnostics: Diagnostics,
): void {
  const known = `The jobnames with commands are ${someOf([...names.keys()])}.`;
  if (names.has(pattern)) {
    const mend = 'Give the stages that it waits for another jobname, or use wait.';
    diagnostics.errors.push({ place, message: `"${pattern}" depends on itself`, mend });
  } else if (isPattern(pattern)) {
    diagnostics.warnings.push({ place, message: `${pattern} in deps matches no other jobname`, mend: known });
  } else {
    const mend = didYouMean(pattern, names.keys()) ?? known;
    diagnostics.errors.push({ place, message: `unknown jobname "${pattern}" in deps`, mend });
  }
}

/** Stage ids with each after all that it waits for, otherwise as written. Iterative: chains can be long. */
export function sortStages(drafts: StageDraft[], edges: Edges[], diagnostics: Diagnostics): number[] {
  const order = new Set<number>();
  const onPath = new Set<number>();
  for (let root = 1; root <= edges.length; root++) {
    const path = order.has(root) ? [] : [{ id: root, next: 0 }];
    for (let step = path.at(-1); step; step = path.at(-1)) {
      onPath.add(step.id);
      const parent = byId(edges, step.id).all[step.next++];
      if (parent === undefined) {
        order.add(step.id);
        onPath.delete(step.id);
        path.pop();
      } else if (onPath.has(parent)) {
        const ids = path.map(({ id }) => id);
        diagnostics.errors.push(describeCycle(ids.slice(ids.indexOf(parent)), drafts, edges));
      } else if (!order.has(parent)) {
        path.push({ id: parent, next: 0 });
      }
    }
  }
  return [...order];
}

function describeCycle(cycle: number[], drafts: StageDraft[], edges: Edges[]): Problem {
  const links = cycle.map((id, index) => {
    const parent = cycle[index + 1] ?? byId(cycle, 1);
    const [stage, target] = [byId(drafts, id), byId(drafts, parent)];
    const dependency = byId(edges, id).named.find(({ stages }) => stages.includes(parent));
    const { source, line } = dependency?.place ?? stage.place;
    const why = dependency ? 'deps' : stage.segment > target.segment ? 'it follows a wait' : 'serial';
    const where = line === undefined ? '' : `, ${source}:${line}`;
    return {
      text: `${nameOf(stage)} waits for ${nameOf(target)} (${why}${where})`,
      place: dependency?.place,
    };
  });
  return {
    place: links.find(({ place }) => place)?.place,
    message: ['these stages wait for each other in a cycle:', ...links.map(({ text }) => `  ${text}`)].join(
      '\n',
    ),
    mend: 'Remove one of these dependencies.',
  };
}
