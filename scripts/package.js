// Builds what people without npm install, in build/. The product must have been built first.
//   node scripts/package.js          a tarball that holds the Node that runs this script
//   node scripts/package.js conda    a conda package, with rattler-build from the PATH
import { execFileSync } from 'node:child_process';
import * as fs from 'node:fs';
import { dirname, join } from 'node:path';

const { version, bin, files } = JSON.parse(fs.readFileSync('package.json', 'utf8'));
const NEWEST_GLIBC = 28;
const SYSTEM_LIBRARY = /^(linux-vdso|.*ld-linux|lib(c|m|dl|rt|pthread|gcc_s|stdc\+\+)\.so)/;
const output = (program, ...args) => execFileSync(program, args, { encoding: 'utf8' });

function write(path, content, mode = 0o644) {
  fs.mkdirSync(dirname(path), { recursive: true });
  fs.writeFileSync(path, content, { mode });
}

/** `node` is where the launcher finds Node, from the root. */
function layOut(root, node) {
  fs.rmSync(root, { recursive: true, force: true });
  for (const name of [...files, 'package.json', 'README.md', 'LICENSE']) {
    fs.cpSync(name, join(root, 'lib/slurmrunner', name), { recursive: true });
  }
  write(
    join(root, 'bin/slurmrunner'),
    fs.readFileSync('packaging/launcher.sh', 'utf8').replace('@NODE@', node),
    0o755,
  );
  for (const name of Object.keys(bin).slice(1)) fs.symlinkSync('slurmrunner', join(root, 'bin', name));
  write(join(root, 'share/man/man1/slurmrunner.1'), fs.readFileSync('dist/slurmrunner.1'));
  const completions = {
    bash: 'bash-completion/completions/slurmrunner',
    fish: 'fish/vendor_completions.d/slurmrunner.fish',
    zsh: 'slurmrunner/completion.zsh',
  };
  for (const [shell, path] of Object.entries(completions)) {
    write(join(root, 'share', path), output(process.execPath, bin.slurmrunner, 'completion', shell));
  }
}

/** Only a build like those of the Node.js project runs on an old cluster as one file. Gives its licence. */
function vetNode(node) {
  const libraries = output('ldd', node)
    .trim()
    .split(/\n\s*/)
    .filter((line) => !SYSTEM_LIBRARY.test(line));
  const glibc = Math.max(
    ...[...fs.readFileSync(node, 'latin1').matchAll(/\0GLIBC_2\.(\d+)/g)].map(([, minor]) => Number(minor)),
  );
  const licence = ['LICENSE', 'share/doc/nodejs/LICENSE']
    .map((name) => join(node, '../..', name))
    .find(fs.existsSync);
  const trouble =
    (libraries.length > 0 && `needs ${libraries[0].split(' ')[0]}`) ||
    (glibc > NEWEST_GLIBC && `needs glibc 2.${glibc}`) ||
    (!licence && 'has no LICENSE beside it');
  if (!trouble) return licence;
  console.error(`${node} ${trouble}. Run this with a build from the Node.js project.`);
  process.exit(1);
}

// Only zig builds it for both, and one that cc has built needs this machine's glibc.
if (!['x64', 'arm64'].every((machine) => fs.existsSync(`dist/observer-${machine}.so`))) {
  console.error('Without zig on the PATH, the package can observe commands only on machines like this one.');
}

if (process.argv[2] === 'conda') {
  layOut('build/conda/files', 'bin/node');
  const options = [
    '--recipe',
    'packaging/recipe.yaml',
    '--output-dir',
    'build/conda/channel',
    '--channel',
    'conda-forge',
  ];
  execFileSync('rattler-build', ['build', ...options], {
    stdio: 'inherit',
    env: { ...process.env, SLURMRUNNER_VERSION: version },
  });
} else {
  const name = `slurmrunner-${version}-linux-${process.arch}`;
  const [root, licence] = [join('build', name), vetNode(process.execPath)];
  layOut(root, 'libexec/node');
  write(join(root, 'libexec/node'), fs.readFileSync(process.execPath), 0o755);
  write(join(root, 'libexec/node.LICENSE'), fs.readFileSync(licence));
  write(join(root, 'share/modulefiles/slurmrunner', version), fs.readFileSync('packaging/modulefile'));
  output('tar', '--owner=0', '--group=0', '-czf', `${root}.tar.gz`, '-C', 'build', name);
  fs.rmSync(root, { recursive: true });
  console.log(`${root}.tar.gz`);
}
