import { Printed } from '../../src/common/printed.ts';

/** Gives a command's output to the reader in pieces of so many bytes. */
export function hear(text, names = [], piece = 7) {
  const [printed, bytes] = [new Printed(names), Buffer.from(text)];
  for (let at = 0; at < bytes.length; at += piece) printed.hear(bytes.subarray(at, at + piece));
  return printed;
}
