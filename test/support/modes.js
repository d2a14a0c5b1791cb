import { needsHost } from './workspace.js';

/** The three ways to run, for `describe.for`. Each prepares a workspace. */
export const MODES = Object.entries({
  locally: (ws) => Object.assign(ws, { flags: ['--local'] }),
  'in batches': (ws, skip) => (needsHost(skip), ws.useSlurm()),
  'in a pool': (ws, skip) => (
    needsHost(skip),
    Object.assign(ws.useSlurm(), { flags: ['-c', 2, '--workers', 2] })
  ),
});
