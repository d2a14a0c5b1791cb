// What the observer would record of a simulated command, laid out as in `observer/log.c`.
const ACTIONS = { read: 1, looked: 2, wrote: 5 };

/** With the file's state on the server, which is what an `open` gives. */
export function recordOf(action, file, world) {
  const path = `/project/${file}`;
  const node = world.server.get(path);
  const record = Buffer.alloc(48 + 8 * Math.ceil((path.length + 1) / 8));
  record.writeUInt32LE(record.length, 0);
  record.writeUInt8(ACTIONS[node || action === 'wrote' ? action : 'looked'], 4);
  record.write(path, 48);
  if (!node) return record;
  record.writeUInt8(1, 5);
  const nanoseconds = (ms) => BigInt(Math.floor(ms)) * 1_000_000n + BigInt(Math.round((ms % 1) * 1e6));
  const state = [
    BigInt(node.data.length),
    BigInt(node.ino),
    nanoseconds(node.mtimeMs),
    nanoseconds(node.ctimeMs),
  ];
  state.forEach((value, at) => record.writeBigInt64LE(value, 16 + 8 * at));
  return record;
}
