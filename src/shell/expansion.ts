// What bash will make of a command's words, as far as that can be known without running anything.
import { basename, dirname } from 'node:path';
import type { ParameterExpansionPart, ParameterOperation, ParsedScript, Word, WordPart } from 'unbash';
import { sum } from '../common/collections.js';
import { tolerantly } from '../common/errors.js';
import { isJobVariable } from '../common/job-variables.js';
import { itemsOf, type Value } from '../common/values.js';
import { BREAK, MaskedWord, splitIntoFields } from './masked-word.js';
import { literal, replace, toRegExp, trim } from './patterns.js';
import { callOf, MOST_CHARACTERS, parseShell, someNode } from './tree.js';

/** Undefined if the value cannot be known. With `mayBeUnset`, the word says what stands in for it. */
export type Variables = (name: string, mayBeUnset?: boolean) => Value | undefined;

/** A word that makes more than this is a list of numbers, not of files. */
const MOST_FIELDS = 100_000;

/** The word's fields, each as a pattern. None if a part of it cannot be known. */
export function fieldsOf(word: Word, variables: Variables): string[] {
  if (!word.parts && !word.text.startsWith('~')) return [literal(word.value)];
  const unknown: WordPart[] = [];
  const patternOf = (part: WordPart, isQuoted = false): string => {
    if (part.type === 'DoubleQuoted') return part.parts.map((each) => patternOf(each, true)).join('');
    const items = itemsOfPart(part, variables);
    if (!items) unknown.push(part);
    const isText = isQuoted || !part.type.endsWith('Expansion');
    return items?.map(isText ? literal : splitIntoFields).join(BREAK) ?? '';
  };
  const masked = new MaskedWord(word, patternOf);
  return unknown.length > 0 ? [] : masked.fields(() => itemsOf(variables('HOME'))[0] ?? '~', MOST_FIELDS);
}

/** The word where it is neither split nor taken for a glob, as after `name=`. */
export function textOf(word: Word, variables: Variables): string | undefined {
  const text = word.parts ? joined(word.parts, variables, (part) => part) : word.value;
  return /^~(\/|$)/.test(word.text) ? text?.replace('~', () => itemsOf(variables('HOME'))[0] ?? '~') : text;
}

/** Like `textOf`, but it guesses nothing: not at a default, a glob, a brace or the home folder. */
export function certainTextOf(word: Word, variables: Variables = () => undefined): string | undefined {
  const isGuess = someNode(word, ({ type }) => /^(Default|Glob|BraceExpansion|CommandExpansion)$/.test(type));
  const lacksHome = word.text.startsWith('~') && !(/^~(\/|$)/.test(word.text) && variables('HOME'));
  return isGuess || lacksHome ? undefined : textOf(word, variables);
}

/** `quote` is applied to all that was not typed bare. */
function joined(
  parts: readonly WordPart[],
  variables: Variables,
  quote: (text: string) => string,
): string | undefined {
  const texts = parts.map((part) => {
    const text = itemsOfPart(part, variables)?.join(' ');
    return text === undefined || part.type === 'Glob' || part.type === 'Literal' ? text : quote(text);
  });
  // Variables that are made of each other can double with every line.
  return sum(texts, (text) => text?.length ?? Infinity) > MOST_CHARACTERS ? undefined : texts.join('');
}

function itemsOfPart(part: WordPart, variables: Variables): string[] | undefined {
  if ('value' in part) return [part.value];
  if (part.type === 'ParameterExpansion') return itemsOfParameter(part, variables);
  let text: string | undefined;
  if (part.type === 'SimpleExpansion') text = itemsOf(variables(part.text.slice(1)))[0];
  else if (part.type === 'DoubleQuoted') text = joined(part.parts, variables, (each) => each);
  else if (part.type === 'CommandExpansion' && part.script) text = outputOf(part.script, variables);
  return text === undefined ? undefined : [text];
}

/** For text that is one `${...}`. */
export function parseParameter(text: string): ParameterExpansionPart | undefined {
  const command = parseShell(`: ${text}`)?.commands[0]?.command;
  const [word] = command?.type === 'Command' ? command.args : [];
  const [part] = (word?.type === 'Word' && word.parts) || [];
  return part?.type === 'ParameterExpansion' && part.text === text ? part : undefined;
}

export function itemsOfParameter(
  { parameter, prefix, index, operation }: ParameterExpansionPart,
  variables: Variables,
): string[] | undefined {
  const value = prefix ? undefined : variables(parameter, operation?.type === 'Default');
  const place = index ? textOf(index, variables) : '0';
  if (value === undefined) {
    // The job's own environment may set it, but the default is the best guess.
    const isDefault = operation?.type === 'Default' && /[-=]$/.test(operation.operator) && !prefix;
    const text = isDefault && !isJobVariable(parameter) ? textOf(operation.operand, variables) : undefined;
    return text === undefined ? undefined : [text];
  }
  if (!/^([@*]|-?\d+)$/.test(place ?? '')) return undefined;
  const items = /\d/.test(place ?? '') ? [itemsOf(value).at(Number(place)) ?? ''] : itemsOf(value);
  const changed = operation ? items.map((item) => apply(operation, item, variables)) : items;
  return changed.every((item) => item !== undefined) ? changed : undefined;
}

function apply(operation: ParameterOperation, item: string, variables: Variables): string | undefined {
  const matcherOf = (word: Word) => {
    const pattern = word.parts ? joined(word.parts, variables, literal) : word.text;
    return pattern === undefined ? undefined : tolerantly(() => toRegExp(pattern));
  };
  if (operation.type === 'Default') {
    const isSet = item !== '' || !operation.operator.startsWith(':');
    return isSet === operation.operator.endsWith('+') ? textOf(operation.operand, variables) : item;
  }
  if (operation.type === 'Remove') {
    const matcher = matcherOf(operation.operand);
    return matcher && trim(item, operation.operator, matcher);
  }
  if (operation.type === 'Replace') {
    const [matcher, text] = [matcherOf(operation.pattern), textOf(operation.replacement, variables)];
    return matcher && text !== undefined ? replace(item, operation.operator, matcher, text) : undefined;
  }
  if (operation.type === 'Slice') {
    const [start, length] = [operation.offset, operation.length].map((word) =>
      Number(word?.value ?? Infinity),
    );
    return Number.isNaN(Number(start) + Number(length)) ? undefined : item.slice(start).slice(0, length);
  }
  if (operation.operator === '^^') return item.toUpperCase();
  return operation.operator === ',,' ? item.toLowerCase() : undefined;
}

/** Names are often made with these two, which read no file. */
function outputOf({ commands }: ParsedScript, variables: Variables): string | undefined {
  const [{ command } = {}, ...others] = commands;
  if (command?.type !== 'Command' || others.length > 0) return undefined;
  const { name, args } = callOf(command);
  const [path, ending] = args.map((arg) => (arg.type === 'Word' ? textOf(arg, variables) : undefined));
  if (name === 'pwd') return itemsOf(variables('PWD'))[0];
  if (!path || path.startsWith('-') || (args.length > 1 && ending === undefined)) return undefined;
  return name === 'basename' ? basename(path, ending) : name === 'dirname' ? dirname(path) : undefined;
}
