// Builds dist/ when npm installs this package from a git URL, or packs it.
import { execFileSync } from 'node:child_process';
import { existsSync, lstatSync, mkdirSync, realpathSync, unlinkSync } from 'node:fs';
import { join } from 'node:path';

// Standard output is npm's: `npm pack` prints the file's name there.
const run = (program, args) => execFileSync(program, args, { stdio: ['ignore', 2, 2] });

// A global install prepares its clone in global mode too, which leaves the build tools out.
if (!existsSync('node_modules/esbuild')) {
  run('npm', ['ci', '--global=false', '--prefix=.', '--ignore-scripts', '--include=dev']);
}
run(process.execPath, ['scripts/build.js']);

// It also links the package to that clone, which it then deletes. Given an empty folder, it unpacks there.
const {
  npm_config_global: isGlobal,
  npm_config_global_prefix: prefix,
  _PACOTE_NO_PREPARE_: nested,
} = process.env;
if (isGlobal === 'true' && prefix && !nested) {
  const installed = join(prefix, 'lib', 'node_modules', 'slurmrunner');
  const isLink = lstatSync(installed, { throwIfNoEntry: false })?.isSymbolicLink();
  if (
    isLink &&
    existsSync(installed) &&
    /[/\\]_cacache[/\\]tmp[/\\]git-clone/.test(realpathSync(installed))
  ) {
    unlinkSync(installed);
    mkdirSync(installed);
  }
}
