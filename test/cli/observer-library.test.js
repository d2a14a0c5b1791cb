// The library in observer/: it sees each way of using a file, and changes no command.
import { chmodSync, copyFileSync } from 'node:fs';
import { beforeAll, describe, expect } from 'vitest';
import { compile, findingsIn, tracesOf } from '../support/observing.js';
import { bash, preview, test, update } from '../support/updates.js';
import { machine, Workspace } from '../support/workspace.js';

const READS = [
  ...['open', 'open64', 'fortified', 'openat', 'fopen', 'freopen', 'update', 'syscall', 'dots', 'errno'],
  ...['stat', 'xstat', 'statx', 'access', 'realpath'],
  ...['system', 'popen', 'cleared', 'execl', 'execle', 'execvp', 'fexecve', 'vfork', 'spawn'],
];
const LOADS = ['dlopen', 'dlclose'];
const LISTINGS = { opendir: 'new', scandir: 'new', nftw: 'in/new', glob: 'in/new' };
const UNDER_STRESS = ['threads', 'forks', 'signals'];
const WAYS = [...READS, ...LOADS, ...Object.keys(LISTINGS), ...UNDER_STRESS, 'long', 'longer', 'overflow'];
const DEEP = `${'d'.repeat(200)}/`;

describe('the observer sees', () => {
  const ws = new Workspace();
  const idOf = (way) => WAYS.indexOf(way) + 1;
  let traces, before, after;

  beforeAll(async () => {
    await compile(ws, 'test/support/probe.c', '../bin/probe', '-pthread');
    for (const way of READS) ws.write(`hidden/${way}`, 'old');
    for (const way of LOADS) await compile(ws, 'int old;', `hidden/${way}`, '-shared');
    await bash(
      ws,
      `cd hidden; mkdir -p {${Object.keys(LISTINGS)}}/in {${UNDER_STRESS}}; touch {${UNDER_STRESS}}/{0..799}
      down() { mkdir $1; cd $1; for _ in $(seq $2); do mkdir ${DEEP}; cd ${DEEP}; done; touch file; }
      (down long 15); (down longer 25)`,
    );
    ws.write(
      'cmds.in',
      WAYS.map((way) => `probe ${way}`),
    );
    await update(ws);
    [traces, before] = [tracesOf(ws), findingsIn(await preview(ws))];
    for (const way of [...READS, ...LOADS]) ws.write(`hidden/${way}`, 'newer');
    for (const [way, name] of Object.entries(LISTINGS)) ws.write(`hidden/${way}/${name}`);
    ws.write(`hidden/long/${DEEP.repeat(15)}file`, 'newer');
    after = findingsIn(await preview(ws));
    // Node cannot remove so deep a folder.
    await bash(ws, 'rm -r hidden/longer');
  });

  test.for([...READS, ...LOADS])('a file that is used by %s', (way) => {
    expect([before.get(idOf(way)), after.get(idOf(way))]).toEqual([undefined, `input hidden/${way}`]);
  });

  test.for(Object.entries(LISTINGS))('a folder that is listed by %s', ([way, name]) => {
    expect([before.get(idOf(way)), after.get(idOf(way))]).toEqual([
      undefined,
      `new_match hidden/${way}/${name}`,
    ]);
  });

  test.for(UNDER_STRESS)('every file that is opened in %s', (way) => {
    const { isObserved, files } = traces.get(idOf(way));
    const expected = Array.from({ length: 800 }, (_, at) => `hidden/${way}/${at}`);
    expect([isObserved, files.map(({ path }) => path).sort()]).toEqual([true, expected.sort()]);
  });

  test('a file with a path of 3,000 bytes', () => {
    expect(after.get(idOf('long'))).toBe(`input hidden/long/${DEEP.repeat(15)}file`);
  });

  test.for(['longer', 'overflow'])('that it has not seen all: %s', (way) => {
    expect(before.get(idOf(way))).toBe('incomplete_log');
  });
});

/** What each prints and how it ends must be the same with the observer and without. */
const COMMANDS = {
  'the environment': "env | grep -vE '^SLURMRUNNER_(SHELL|RUN)=' | sort; env -i env; env -i sh -c env",
  'the environment of a static program': "busybox env | grep -vE '^SLURMRUNNER_(SHELL|RUN)=' | sort",
  'an exit status': 'sh -c "echo out; echo error >&2; exit 3"',
  'a signal': 'sh -c "kill -PIPE \\$\\$"; echo $?; yes | head -1; echo "${PIPESTATUS[@]}"',
  'a suspension':
    'sh -c "kill -STOP \\$\\$; echo woken" & until grep -q " T " /proc/$!/stat; do :; done; kill -CONT $!; wait',
  'the open descriptors': 'ls /proc/self/fd',
  gdb: "gdb -q -batch -ex 'break main' -ex run -ex continue ../bin/plain 2>&1 | grep -o 'Breakpoint 1,\\|hello\\|exited normally'",
  'a setuid helper': '../bin/root-id -u',
  'a sanitized program': '../bin/sanitized; ASAN_OPTIONS=detect_leaks=0 ../bin/sanitized',
  "the site's own preloaded library": 'echo "$LD_PRELOAD"; id -u; LD_PRELOAD= id -u; sh -c "id -u"',
  'a limit on memory': 'ulimit -v 12000; cat /dev/null; x=$(seq 20000); echo ${#x}',
  'a limit on files':
    '(ulimit -f 0; ls -R /usr/share/doc | wc -l); (ulimit -n 4; exec 19>&-; cat /dev/null); echo $?',
  'a script with no first line': 'env ../bin/bare a; echo b | xargs ../bin/bare',
  'system and popen': `awk 'BEGIN { system("echo $0 \\047a b\\047; exit 2"); "echo $#" | getline n; print n, system("kill $$") }'`,
  'a missing program': 'nothing-here; env nothing-here; ./cmds.in',
  'the longest command line': 'seq 100000 | xargs echo | cksum',
  'a nested update':
    'cd "$(mktemp -d)"; echo "cat x > y" > in; touch x; slurmrunner update in --local &>/dev/null; slurmrunner update in 2>&1 | head -1',
  'a temporary folder that is cleared':
    'rm -rf "$(grep -ao "/[^=]*/slurmrunner-observer-[^/]*" /proc/$PPID/environ /proc/$BASHPID/environ -h | head -1)"; cat /dev/null; sh -c "echo after"',
};

describe('the observer leaves as it is', () => {
  const ws = new Workspace();
  const endings = {};

  beforeAll(async () => {
    const hello = '#include <stdio.h>\nint main(void) { return !puts("hello"); }';
    await compile(ws, hello, '../bin/plain', '-g');
    await compile(ws, hello, '../bin/sanitized', '-fsanitize=address');
    await compile(ws, 'unsigned geteuid(void) { return 4242; }', '../site.so', '-shared');
    copyFileSync('/usr/bin/id', ws.path('../bin/root-id'));
    chmodSync(ws.path('../bin/root-id'), 0o4755);
    ws.write('../bin/bare', 'echo bare "$@"', 0o755);
    const withSiteLibrary = (text) =>
      `#HPC env=LD_PRELOAD=${text.includes('LD_PRELOAD') ? `${ws.home}/site.so` : ''}`;
    ws.write(
      'cmds.in',
      Object.values(COMMANDS).flatMap((text, at) => [
        `#HPC jobname=j${at}`,
        ...(at > 8 ? [withSiteLibrary(text)] : []),
        text,
      ]),
    );
    for (const flag of ['--noobserve', '--observe']) {
      await ws.run('cmds.in', '--local', '--max_concurrent', 1, '--yes', flag);
      endings[flag] = (await ws.status()).commands.map(
        ({ state, attempts: [{ exit_code, signal, log }] }) => {
          const [, output] = ws.read(log).split(/^-{40}$/m);
          return { state, exit_code, signal, output };
        },
      );
    }
  });

  test.for(Object.keys(COMMANDS))('%s', (title) => {
    const at = Object.keys(COMMANDS).indexOf(title);
    expect(endings['--noobserve'][at].output.trim()).not.toBe('');
    expect(endings['--observe'][at]).toEqual(endings['--noobserve'][at]);
  });

  test('while it does observe them', () => {
    const traces = [...tracesOf(ws).values()];
    expect(traces.filter(({ software }) => software).length).toBe(Object.keys(COMMANDS).length);
  });
});

describe.concurrent.runIf(machine.user)('with temporary folders that', () => {
  /** Runs a first update in a mount namespace of its own, and gives what a second one cannot vouch for. */
  async function updateWith(ws, mounts, command = 'cat "$(echo in)" > out') {
    ws.write('in', 'text');
    ws.write('cmds.in', [command]);
    const script = `${mounts}; exec setpriv --reuid ${machine.user.uid} --regid ${machine.user.gid} --clear-groups "$@"`;
    ws.prefix = ['unshare', '--mount', 'sh', '-ec', script, 'sh'];
    const { output } = await update(ws);
    ws.prefix = [];
    expect([ws.read('out'), output + ws.read((await ws.status()).commands[0].attempts[0].log)]).toEqual([
      'text',
      expect.not.stringContaining('ld.so'),
    ]);
    return (await preview(ws)).unknown;
  }
  const mount = (folder, options) => `mount -t tmpfs -o ${options} none ${folder}`;
  /** The workspace and the product lie in /tmp, so they are put back on top. */
  const readOnlyTmp = `mount --rbind ${machine.root} ${machine.root}; mount --rbind /tmp /tmp; mount -o remount,bind,ro /tmp`;

  test.for(['size=4k', 'noexec'])('are %s, it uses another', async (options, { ws }) => {
    expect(await updateWith(ws, mount('/dev/shm', options))).toEqual([]);
  });

  test('are all full or closed, the command runs without it', async ({ ws }) => {
    ws.env.TMPDIR = '/missing';
    const mounts = [mount('/dev/shm', 'size=4k'), mount('/var/tmp', 'ro'), readOnlyTmp].join('; ');
    expect(await updateWith(ws, mounts)).toMatchObject([
      { cause: 'no_observer', message: expect.stringContaining('in /dev/shm, no space') },
    ]);
  });

  test('fill up while the command runs, it goes on', async ({ ws }) => {
    const command = 'for i in {1..9000}; do [ -e "nothing/$i" ] || :; done; cat in > out';
    expect(await updateWith(ws, mount('/dev/shm', 'size=400k'), command)).toMatchObject([
      { cause: 'incomplete_log' },
    ]);
  });
});
