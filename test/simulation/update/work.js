// What the simulated program does with files. In `work a2 1 < a2.in a1.out > a2.out`, the words after the name and
// the version are inputs, apart from those that follow `>` or `-o`.
import { createHash } from 'node:crypto';

/** A late list is a copy of this file, so the user can choose its rows. */
export const sourceOfList = (list) => `${list}.in`;

/** `item` is the command's value, if it comes from a late list. */
export function parseWork(line, item) {
  const text = line.replaceAll('$item', item).replaceAll('"', '');
  const [, name, , ...words] = text.split(' ');
  const isFile = (word) => !['<', '>', '-o'].includes(word);
  const filesAfter = (...marks) => words.filter((_, at) => marks.includes(words[at - 1]));
  const outputs = filesAfter('>', '-o');
  const inputs = words.filter((word) => isFile(word) && !outputs.includes(word));
  return { text, name, inputs, outputs, redirected: filesAfter('>') };
}

/**
 * The content of each output, by name. It depends on the text and on every input but for its comment, and its size on neither.
 * `read` gives undefined for an absent file, which is no error: the command after an ignored failure must go on.
 */
export function resultsOf({ text, inputs, outputs }, read) {
  const digest = createHash('sha1')
    .update(JSON.stringify([text, inputs.map((file) => read(file)?.replace(/#.*\n/, ''))]))
    .digest('hex');
  const contentOf = (file) =>
    inputs.includes(sourceOfList(file)) ? read(sourceOfList(file)) : `${digest}\n`;
  return new Map(outputs.map((file) => [file, contentOf(file)]));
}
