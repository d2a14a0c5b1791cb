// Preloaded into Node, it rounds the times of files down to whole seconds, as Lustre does.
const fs = require('node:fs');

function roundDown(stats) {
  for (const time of ['atime', 'mtime', 'ctime', 'birthtime']) {
    const isBigInt = typeof stats[`${time}Ms`] === 'bigint';
    const milliseconds = Math.floor(Number(stats[`${time}Ms`]) / 1000) * 1000;
    stats[time] = new Date(milliseconds);
    stats[`${time}Ms`] = isBigInt ? BigInt(milliseconds) : milliseconds;
    if (isBigInt) stats[`${time}Ns`] = BigInt(milliseconds) * 1_000_000n;
  }
  return stats;
}

for (const call of ['statSync', 'lstatSync', 'fstatSync']) {
  const real = fs[call];
  fs[call] = (...args) => {
    const stats = real(...args);
    return stats && roundDown(stats);
  };
}
require('node:module').syncBuiltinESMExports();
