import { execa } from 'execa';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { isPlainCommand } from '../../src/infile/plain-command.ts';

test.each([
  'bwa mem -t 4 "$REF" \'s 1.fq\' 2>bwa.log | sort > ${OUT}/s1.bam',
  'LANG=C grep -c x *.txt >> counts 2>&1 && touch done || exit 1; true',
])('%s needs no call of bash', (text) => {
  expect(isPlainCommand(text)).toBe(true);
});

test.each(['echo "open', 'a |', 'a > 2>b', 'a; do b', 'cat <<EOF', 'a ;; b', 'echo "${x"', 'a[ b'])(
  '%s is left to bash',
  (text) => {
    expect(isPlainCommand(text)).toBe(false);
  },
);

test('whatever passes as plain, bash accepts', async () => {
  const piece = fc.constantFrom(
    ...[
      'a',
      'b=',
      '1',
      '2',
      '-',
      ' ',
      ' ',
      ' ',
      ' a ',
      ' 2',
      '\t',
      '$a',
      '${a}',
      '"a"',
      "'a'",
      '"',
      "'",
      '$',
    ],
    ...[
      '>',
      ' >',
      ' <',
      '>>',
      '>&1',
      '&',
      '|',
      '&&',
      ';',
      'if',
      'in',
      'time',
      'done',
      '{',
      '(',
      '#',
      '\\',
      '`',
    ],
  );
  const lines = fc
    .sample(fc.array(piece, { minLength: 2, maxLength: 7 }), { seed: 1, numRuns: 60_000 })
    .map((pieces) => pieces.join(''))
    .filter(isPlainCommand);
  expect(lines.length).toBeGreaterThan(3000);
  // The comment is an error inside any quote that the line left open.
  const input = lines.map((line) => `{ ${line}\n# ' ;; " ;; \` ;; )\n}\n`).join('');
  expect((await execa('bash', ['-n'], { input, reject: false })).stderr).toBe('');
});
