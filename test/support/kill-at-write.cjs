// Preloaded into Node, it kills the process that is about to make write number KILL_AT, counted over all processes.
const fs = require('node:fs');

const CHANGING =
  /^(write|writev|writeFile|appendFile|rename|link|symlink|mkdir|rm|rmdir|unlink|copyFile)(Sync)?$/;
const { openSync, writeSync, fstatSync } = fs;
const tally = openSync(`${process.env.HOME}/.cache/writes`, 'a');

for (const call of Object.keys(fs).filter((name) => CHANGING.test(name))) {
  const real = fs[call];
  fs[call] = (target, ...rest) => {
    if (typeof target !== 'number' || fstatSync(target).isFile()) {
      writeSync(tally, '.');
      if (fstatSync(tally).size === Number(process.env.KILL_AT)) process.kill(process.pid, 'SIGKILL');
    }
    return real(target, ...rest);
  };
}
require('node:module').syncBuiltinESMExports();
