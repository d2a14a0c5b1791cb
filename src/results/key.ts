// What makes a command the same command in another plan: its words, its values and its directory.
import { normalize } from 'node:path';
import type { SyntaxNode } from 'unbash';
import { asWritten, changedVariable, type WithAssignments } from '../common/assignments.js';
import { byId, entryOf } from '../common/collections.js';
import type { Values } from '../common/values.js';
import type { Command, Plan } from '../plan/types.js';
import type { Layer } from '../settings/layers.js';
import { forEachChild, parseShell } from '../shell/tree.js';
import { RESULT_SETTINGS } from './trace.js';

export interface Key extends WithAssignments {
  values?: Values;
  directory: string;
  jobname: string;
  /** Tells copies of one command apart: their tags, their jobname and their settings. */
  surroundings: string;
  /** For a placeholder, the name of its late list. */
  list?: string;
}

export function keysOf(plan: Plan, layerOf: (stage: number) => Layer): (command: Command) => Key {
  const [ofStages, directories] = [new Map<number, string>(), new Map<string, string>()];
  return ({ text, assignments, values, options, stage, list }) => {
    const { given } = layerOf(stage);
    const cwd = options?.cwd ?? given.cwd ?? '.';
    const describeStage = () => JSON.stringify([given.jobname, ...RESULT_SETTINGS.map((key) => given[key])]);
    return {
      text,
      assignments,
      values,
      directory: entryOf(directories, cwd, () => normalize(`${cwd}/`)),
      jobname: byId(plan.stages, stage).name,
      surroundings: entryOf(ofStages, stage, describeStage) + (options?.tags?.join() ?? ''),
      list: list?.name,
    };
  };
}

/** The same for texts that differ only in the spaces, indents and continued lines between their words. */
export function withoutLayout(text: string): string {
  const script = parseShell(text);
  if (!script || /<<[^<]/.test(text.replaceAll('<<<', ''))) return text.trim();
  const words: { pos: number; end: number }[] = [];
  const visit = (node: SyntaxNode) => {
    if (node.type === 'Word' || node.type === 'Assignment') words.push(node);
    else forEachChild(node, visit);
  };
  visit(script);
  const squeezed = (gap: string) => gap.replace(/\\\n|[ \t]/g, '').replace(/(\||&&|\n)\n+/g, '$1');
  let [pieces, at] = ['', 0];
  for (const { pos, end } of words.sort((a, b) => a.pos - b.pos)) {
    pieces += `${squeezed(text.slice(at, pos))}\0${text.slice(pos, end)}\0`;
    at = end;
  }
  return (pieces + squeezed(text.slice(at))).trim();
}

/** What an edit of a command's values leaves as it was. A sheet's first column usually names its row, unless it is a list. */
export function rowOf({ jobname, text, values = {} }: Key): string {
  return JSON.stringify([jobname, text, Object.values(values).find((value) => !Array.isArray(value))]);
}

/** What an edit of a command's text leaves as it was: its jobname and directory, and its values or else its program. */
export function placeOf(key: Key): string {
  const { jobname, directory, values } = key;
  return JSON.stringify([jobname, directory, values ?? /\S*/.exec(asWritten(key).trim())?.[0]]);
}

/** What a change of the infile's variables leaves as it was. */
export function wordsAndValuesOf(key: Key): string {
  return JSON.stringify([key.jobname, key.directory, key.values, asWritten(key)]);
}

/** Whether two commands differ in their variables, and not in their words. */
export function differInVariables(a: WithAssignments, b: WithAssignments): boolean {
  return asWritten(a) === asWritten(b) && changedVariable(a, b) !== undefined;
}
