import { execa } from 'execa';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { shellQuote } from '../../src/common/shell.ts';
import { scanLine } from '../../src/infile/shell-line.ts';
import { nextRetryLevel, atRetryLevel } from '../../src/settings/retry-level.ts';
import { expandHosts } from '../../src/settings/hostlist.ts';
import { size, time } from '../../src/settings/kinds.ts';
import { resolveSettings } from '../../src/settings/layers.ts';

test.each([
  ['500', '500M'],
  ['1.5G', '1536M'],
  ['16gb', '16G'],
  ['2048 MiB', '2G'],
  ['100K', '1M'],
  ['1T', '1024G'],
  ['0', '0'],
])('the size %s is %s', (written, canonical) => {
  expect(size.read(written)).toBe(canonical);
});

test.each([
  ['90', '01:30:00'],
  ['1:30', '00:01:30'],
  ['36:00:00', '1-12:00:00'],
  ['2-3', '2-03:00:00'],
  ['2-3:04', '2-03:04:00'],
  ['90m', '01:30:00'],
  ['2h30m', '02:30:00'],
  ['2d3h', '2-03:00:00'],
  ['1.5 hours', '01:30:00'],
  ['infinite', 'UNLIMITED'],
])('the time %s is %s', (written, canonical) => {
  expect(time.read(written)).toBe(canonical);
});

test.each(['', '1,5G', '-1', 'lots', '4GG'])('"%s" is neither a size nor a time', (written) => {
  expect(() => size.read(written)).toThrow();
  expect(() => time.read(written)).toThrow();
});

test('host lists keep their padding, and commas inside brackets', () => {
  expect(expandHosts('n[08-10,12],gpu7 r[0-1]b[1-2]')).toEqual([
    'n08',
    'n09',
    'n10',
    'n12',
    'gpu7',
    'r0b1',
    'r0b2',
    'r1b1',
    'r1b2',
  ]);
  expect(() => expandHosts('n[1-')).toThrow('node names');
});

test.each([
  ['a \\', 'backslash', 'a \\'],
  ['a \\  ', 'backslash', 'a \\'],
  ['a \\\\', 'complete', 'a \\\\'],
  ['a && # why', 'operator', 'a && # why'],
  ['a |&', 'operator', 'a |&'],
  ['a # not |', 'complete', 'a # not |'],
  ['a # not \\', 'complete', 'a # not \\'],
  ['echo \\|', 'complete', 'echo \\|'],
  ['echo "a & # b"', 'complete', 'echo "a & # b"'],
  ['echo ${#x} $# |', 'operator', 'echo ${#x} $# |'],
  ['a 2>&1 &', 'ampersand', 'a 2>&1'],
  ['a & # later', 'ampersand', 'a # later'],
  ['echo \\&', 'complete', 'echo \\&'],
])('the line `%s` ends as %s', (line, kind, text) => {
  expect(scanLine(line)).toMatchObject({ kind, text });
});

test('any text survives being quoted for bash', async () => {
  const texts = fc.sample(fc.string({ unit: fc.constantFrom(...' \'"\\$`!*;&|#~é\n{}=a-') }), {
    seed: 7,
    numRuns: 500,
  });
  const { stdout } = await execa('bash', { input: `printf '%s\\0' ${texts.map(shellQuote).join(' ')}` });
  expect(stdout.split('\0').slice(0, -1)).toEqual(texts);
});

test.each([
  [{ mem: '10G', retry_mem: ['8G', '16G', '32G'] }, 'out_of_memory', 'mem', ['16G', '32G']],
  [{ mem: '1G', retry_mem: { factor: 2 } }, 'out_of_memory', 'mem', ['2G', '4G', '8G']],
  [
    { mem_per_cpu: '1G', retry_mem: { factor: 1.5 }, retry_steps: 1 },
    'out_of_memory',
    'mem_per_cpu',
    ['1536M'],
  ],
  [
    { walltime: '01:00:00', retry_walltime: { factor: 3 } },
    'walltime',
    'walltime',
    ['03:00:00', '09:00:00', '1-03:00:00'],
  ],
])('the ladder of %j climbs and ends', (given, cause, key, stepAmounts) => {
  const settings = resolveSettings(given);
  const climbed = [];
  for (let step = {}; (step = nextRetryLevel(settings, step, { cause }));) {
    climbed.push(atRetryLevel(settings, step)[key]);
  }
  expect(climbed).toEqual(stepAmounts);
});
