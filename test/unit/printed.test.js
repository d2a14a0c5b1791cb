// What is read from a command's output: its metrics, and whether it ran out of memory.
import { readFileSync } from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { exhaustedMemory } from '../../src/common/memory-errors.ts';
import { errorLine } from '../../src/worker/attempt/error-line.ts';
import { hear } from '../support/printed.js';

/** By name: the number, or else the text that was printed in its place, or else null. */
function readingsOf(text, names, piece, isCutShort) {
  const { metrics, notNumbers } = hear(text, names, piece).metrics(isCutShort);
  for (const name in notNumbers) expect(metrics[name]).toBe(null);
  return { ...metrics, ...notNumbers };
}

test.for([
  ['loss=0.5\nloss: 0.31\nval_loss=9\n', 0.31],
  ['a loss=1 b loss=-2e-3, c', -0.002],
  ['\r 10% loss=0.9\r 20% loss=0.8', 0.8],
  ["{'loss': 0.25, 'epoch': 1}\n", 0.25],
  ['{"loss": 0.2, "val": {"loss": 7}}\n{"val": {"loss": 8}}\n', 0.2],
  ['2026/01/01 10:00:00: INFO {"loss": 3}\n', 3],
  ['\x1b[1mloss\x1b[0m=4\n', 4],
  ['no figure of the loss\n', null],
  [`loss=6\n${'x'.repeat(100_000)}\n`, 6],
  // Whole tokens.
  ['loss=1,234,567\n', 1234567],
  ['loss=12,345.6\n', 12345.6],
  ['loss=0,25\n', '0,25'],
  ['loss=1,234\n', '1,234'],
  ["loss=1'234\n", "1'234"],
  ['loss = 1.5D-02\n', 0.015],
  ['loss: 9897/10000\n', '9897/10000'],
  ['loss: 9897 / 10000\n', '9897 / 10000'],
  ['loss=1 234 567\n', '1 234 567'],
  ['loss=00:01:23\n', '00:01:23'],
  ['loss=1.2.3\n', '1.2.3'],
  ['loss=12ms\n', '12ms'],
  ['loss=0x1F\n', '0x1F'],
  ['loss=1e999\n', '1e999'],
  ['loss=−0.5\n', -0.5],
  ['The loss: 0.3.\n', 0.3],
  ['(loss=95%)\n', 95],
  ['loss=0.3,acc=0.9;n=2\n', 0.3],
  ['{"loss": "0,25"}\n', '0,25'],
  // Wrapped numbers.
  ["{'loss': np.float64(0.3)}\n", 0.3],
  ["loss=tensor(0.3, device='cuda:0')\n", 0.3],
  ['loss: tf.Tensor(0.3, shape=(), dtype=float32)\n', 0.3],
  ["{'loss': <tf.Tensor: shape=(), dtype=float32, numpy=0.3>}\n", 0.3],
  ['loss=Array(0.3, dtype=float32)\n', 0.3],
  ['loss=exp(0.3)\n', 'exp(0.3'],
  // An earlier value never stands in for the last.
  ['loss=0.1\nloss=tensor(nan)\n', 'nan'],
  ['loss=0.1\nloss=-inf\n', '-inf'],
  ['loss=0.1\nloss=None\n', 'None'],
  ['loss=0.1\nloss=\n', '?'],
  ['{"loss": 0.1}\n{"loss": NaN}\n', 'NaN'],
  ['{"loss": 0.1}\n{"loss": null}\n', 'null'],
  ['loss=nan\nloss=0.1\n', 0.1],
  ['loss=0.1\nTraceback (most recent call last):\n  File "t.py", line 3, in f\n    loss = 2 * f(x)\n', 0.1],
  ['loss=0.1\nt.py:3: RuntimeWarning: overflow\n  loss = np.exp(x)\n', 0.1],
  // A word before the name.
  ['loss: 0.5, val loss: 0.9\n', 0.5],
  ['loss: 0.5, L2 loss: 0.001, top-5 loss: 0.9, val. loss: nan\n', 0.5],
  ["INFO {'loss': 0.5, 'val': {'n': 1, 'loss': 7}}\n", 0.5],
  ['loss=2.3\nepoch 9 done loss=nan\n', 'nan'],
  ['loss=0.4\n| loss | None |\n', 'None'],
  ['final loss: 0.3\n', 0.3],
  ['loss: 0.5\nfinal loss: 0.3\n', 0.5],
  ['loss=0.5\nepoch 2 loss=0.4\nopt=adam loss=0.3\nINFO loss=0.2\n', 0.2],
])('the loss of %j is read the same wherever the output is cut', ([text, loss]) => {
  const pieces = [3, 100, 1e6].map((piece) => (text.length > 1000 ? piece * 50 : piece));
  expect(pieces.map((piece) => readingsOf(text, ['loss'], piece))).toEqual(Array(3).fill({ loss }));
});

test('a name with an underscore also finds the two words', () => {
  expect(readingsOf('loss: 0.5, val loss: 0.9\n', ['val_loss'])).toEqual({ val_loss: 0.9 });
});

test('output that is cut short never gives the start of a number', () => {
  const text = 'loss=0.25\nloss=1234.5e-3, acc=1\n';
  const seen = [...text].map((_, at) => readingsOf(text.slice(0, at), ['loss'], 7, true).loss);
  expect([...new Set(seen)]).toEqual([null, 0.25, 1.2345]);
});

test('any number that a program prints comes back as it was', () => {
  const forms = [
    (x) => `x=${x}`,
    (x) => `{"x": ${x}}`,
    (x) => `{'x': np.float64(${x}), 'y': 1}`,
    (x) => `[x: ${x}]`,
  ];
  const numbers = fc.double({ noNaN: true, noDefaultInfinity: true }).filter((x) => !Object.is(x, -0));
  fc.assert(
    fc.property(numbers, fc.constantFrom(...forms), (x, form) => readingsOf(form(x), ['x']).x === x),
    { seed: 1 },
  );
});

test.for([
  ['keras', { loss: 0.7149, accuracy: 0.4792, val_loss: 0.7435, val_accuracy: 0.4844 }],
  ['lightning', { loss: 0.067, val_loss: 0.084, test_loss: 0.08376757800579071 }],
  [
    'trainer',
    {
      loss: 0.6938,
      eval_loss: 0.6932,
      learning_rate: 1.25e-5,
      train_loss: 0.6931,
      train_runtime: '0:00:00.07',
    },
  ],
  ['tqdm', { loss: 0.25, lr: 1e-5, f: 0.3, g: 0.25, t: 0.5, v: 'tensor([0.1000', n: 'nan', a: 0.7, i: 7 }],
  [
    'r',
    {
      t: -0.55209,
      'p-value': 7.726e-7,
      'R-squared': 0.3894,
      rmse: 0.978119789499474,
      n: 1234567,
      miss: 'NA',
      half: '0,25',
    },
  ],
  ['fortran', { E: 0.015, rms: 0.005, big: '*****', tiny: '0.1000-119', bad: 'NaN' }],
])('real output of %s is read rightly, or not at all', ([program, expected]) => {
  expect(readingsOf(readFileSync(`fixtures/metrics/${program}.txt`), Object.keys(expected))).toEqual(
    expected,
  );
});

test.for([
  ['Exception in thread "main" java.lang.OutOfMemoryError: Java heap space\n\tat O.main(O.java:1)', 'job'],
  ["terminate called after throwing an instance of 'std::bad_alloc'\n  what():  std::bad_alloc", 'job'],
  ['Traceback (most recent call last):\n  File "t.py", line 1, in <module>\nMemoryError', 'job'],
  ['numpy._core._exceptions._ArrayMemoryError: Unable to allocate 128. TiB for an array', 'job'],
  [
    "RuntimeError: [enforce fail at alloc_cpu.cpp:127] err == 0. DefaultCPUAllocator: can't allocate memory",
    'job',
  ],
  ['Error: cannot allocate vector of size 131072.0 Gb\nExecution halted', 'job'],
  ['torch.OutOfMemoryError: CUDA out of memory. Tried to allocate 2.00 GiB', 'gpu'],
  ['cupy.cuda.memory.OutOfMemoryError: Out of memory allocating 8,000 bytes', 'gpu'],
  ['MemoryError: std::bad_alloc: out_of_memory: CUDA error at: cuda_memory_resource.hpp', 'gpu'],
  ['java.lang.OutOfMemoryError: unable to create native thread', undefined],
  [
    'MemoryError\n\nDuring handling of the above exception, another exception occurred:\n\nKeyError: 3',
    undefined,
  ],
])('%j is a lack of the memory of the %s', ([output, whose]) => {
  expect(exhaustedMemory(errorLine(hear(output).lastLines(), true))).toBe(whose);
});
