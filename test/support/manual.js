// The blocks of the manual's pages, and what their commands really print.
import { hostname } from 'node:os';

const MARK = '@@next@@';

export function blocksOf(text) {
  return [...text.matchAll(/^```(\w+)\n(.*?)^```/gms)].map(([, language, body]) => ({ language, body }));
}

const commandsOf = ({ language, body }) =>
  language === 'console' ? [...body.matchAll(/^\$ (.*)/gm)].map(([, line]) => line) : [body];

/** One script, which fails unless each command exits as its comment says. */
export function scriptOf(block) {
  const checked = (text) =>
    text.replace(/^(.*?) +# exits (\d+)$/gm, 'status=0; $1 || status=$?; test $status = $2');
  return `exec 2>&1\n${commandsOf(block).map(checked).join(`\necho ${MARK}\n`)}`;
}

/** A console block as it should read. A line of progress comes only when the machine is slow. */
export function transcriptOf(block, output, dir) {
  const shown = output
    .replaceAll(dir, '/project')
    .replaceAll(` on ${hostname()}`, ' on laptop')
    .replace(/^\d+ \w+(, \d+ \w+)*\n/gm, '');
  const outputs = shown.split(`${MARK}\n`).map((text) => text.trimEnd());
  const parts = commandsOf(block).map(
    (command, at) => `$ ${command}\n${outputs[at] && `${outputs[at]}\n\n`}`,
  );
  return `${parts.join('').trimEnd()}\n`;
}

export function withoutTimesAndIds(text) {
  return text
    .replace(/\d{8}-\d{6}(-\d+)?/g, 'DATE')
    .replace(/\d{4}-\d\d-\d\dT[\d:.]+Z/g, 'TIME')
    .replace(/(?<=jobid |Follow-up job )\d+|(?<=Duration: ).*| ?Last time they took.*/g, '');
}
