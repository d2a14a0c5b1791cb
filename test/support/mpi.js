import { expect } from 'vitest';
import { ON_ONE_HOST } from './open-mpi.js';

/** Builds `./ranks`, which prints how many ranks it has. */
export async function useMpi(ws) {
  ws.copy('test/support/ranks.c', 'ranks.c');
  const { exitCode, stderr } = await ws.exec('mpicc', ['-o', 'ranks', 'ranks.c']);
  expect(exitCode, stderr).toBe(0);
  Object.assign(ws.env, ON_ONE_HOST);
}

/** Shell that goes on only when so many have come to it. Each leaves its node's name in the file. */
export const meet = (count, file = 'met') =>
  `echo $SLURMD_NODENAME >> ${file}; until [ $(wc -l < ${file}) -ge ${count} ]; do sleep 0.1; done`;

export const linesOf = (ws, file) => ws.read(file).split('\n').filter(Boolean);
