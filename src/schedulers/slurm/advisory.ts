// Questions that we can do without: a call that fails, or an answer that we cannot read, teaches nothing.
import { tolerantly } from '../../common/errors.js';
import { toSeconds } from '../../settings/units.js';
import type { Transport } from '../transport.js';
import { queryCall } from './environment.js';

export async function tryAsking(transport: Transport, argv: string[], cluster?: string): Promise<string[]> {
  const reply = await transport.call({ ...queryCall(argv, cluster), timeoutSeconds: 15 });
  return reply.exitCode === 0 ? reply.stdout.split('\n').filter(Boolean) : [];
}

// Text that a later release prints in some new way is a limit that we do not know.
export const amount = (text = '') => (/^\d+$/.test(text) ? Number(text) : undefined);
export const duration = (text = '') => tolerantly(() => toSeconds(text)) || undefined;
