// Preloaded into Node, it makes calls of the file system go wrong as a cluster's do.
// FAULT is "call pattern outcome times": the outcome is an error's code, or `empty`.
const fs = require('node:fs');

const [call, pattern, outcome, times] = process.env.FAULT.split(' ');
const real = fs[call];
let left = Number(times);

fs[call] = (file, ...rest) => {
  const path = typeof file === 'number' ? fs.realpathSync(`/proc/self/fd/${file}`) : String(file);
  if (!new RegExp(pattern).test(path) || !fs.lstatSync(path, { throwIfNoEntry: false }) || left-- <= 0) {
    return real(file, ...rest);
  }
  fs.appendFileSync(`${process.env.HOME}/faults`, `${call}\n`);
  if (outcome === 'empty') return '';
  const error = Object.assign(new Error(`${outcome}: ${call}`), { code: outcome });
  if (call.endsWith('Sync')) throw error;
  return rest.at(-1)(error);
};
require('node:module').syncBuiltinESMExports();
