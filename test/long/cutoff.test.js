// Early cutoff: a rerun that leaves its outputs as they were lets its dependants keep their results.
import { describe, expect } from 'vitest';
import { bash, preview, test, writeFiles } from '../support/updates.js';
import { machine } from '../support/workspace.js';

const PIPELINE = [
  ...['#HPC jobname=clean', 'bash clean.sh'],
  ...['#HPC jobname=train deps=clean metric=loss', '#TASK each=s in a b', 'bash train.sh "$s"'],
  ...['#HPC jobname=report deps=train', 'cat *.model > report'],
];
const ALL = 'clean train train report';
const CLEAN = 'sort raw > clean';
const TRAIN = 'cksum < clean > "$1.model"; echo loss=0.5';

/** A command that told of its runs would have an effect, so the record says which have run. */
class Project {
  constructor(ws, flags = ['--local']) {
    Object.assign(this, { ws, flags });
  }

  async start(files = {}) {
    writeFiles(this.ws, {
      raw: '2\n1\n',
      'clean.sh': CLEAN,
      'train.sh': TRAIN,
      'cmds.in': PIPELINE,
      ...files,
    });
    await this.update();
    return this;
  }

  /** Gives a word of each command that ran. */
  async update(...flags) {
    const began = Date.now();
    this.result = await this.ws.run('update', 'cmds.in', '--wait', ...this.flags, ...flags);
    const { commands } = (this.status = await this.ws.status());
    const ran = commands.filter(({ attempts }) => Date.parse(attempts.at(-1)?.start) >= began);
    return ran.map(({ command }) => /clean|train|report|sort|copy|sed/.exec(command)[0]).join(' ');
  }

  comment(file = 'clean.sh') {
    this.ws.write(file, `# a comment\n${this.ws.read(file)}`);
  }
}

const MODES = { locally: undefined, 'in batches': ['--commands_per_node', 1], 'in a pool': ['--workers', 2] };

describe.concurrent('a comment in a script', () => {
  test.for(Object.keys(MODES))('reruns only that script, %s', async (mode, { ws, skip }) => {
    if (MODES[mode] && !machine.clusters) skip();
    const project = await new Project(ws, MODES[mode] && [...ws.useSlurm().flags, ...MODES[mode]]).start();
    const [, before] = project.status.commands;
    project.comment();
    expect(await project.update()).toBe('clean');
    expect(project.result).toMatchObject({
      exitCode: 0,
      stderr: expect.stringContaining('3 commands did not have to run'),
    });
    expect([project.status.commands[1], before.metrics]).toEqual([before, { loss: 0.5 }]);
    ws.write('raw', '3\n');
    expect(await project.update()).toBe(ALL);
  });

  test('makes a dry run say "may run"', async ({ ws }) => {
    (await new Project(ws).start()).comment();
    const { stdout, stderr } = await ws.run('update', 'cmds.in', '--nosubmit');
    expect(stdout + stderr).toContain('and 3 commands that depend on these may run');
    expect((await preview(ws)).reasons.map(({ may_run }) => may_run)).toEqual([undefined, true, true, true]);
  });

  test('leaves the dependants up to date, again and again', async ({ ws }) => {
    const project = await new Project(ws).start();
    for (const file of ['clean.sh', 'clean.sh', 'train.sh']) {
      project.comment(file);
      expect(await project.update()).toBe(file === 'clean.sh' ? 'clean' : 'train train');
    }
    await project.update();
    expect(project.result.stderr).toMatch(/^Everything is up to date/);
  });
});

describe.concurrent('the dependants also keep their results', () => {
  test("after an edit of the prerequisite's text", async ({ ws }) => {
    const project = await new Project(ws).start();
    ws.write('cmds.in', PIPELINE.with(1, 'bash -e clean.sh'));
    expect(await project.update()).toBe('clean');
  });

  test.for(['update', 'resume'])(
    'when the prerequisite first fails, and %s follows',
    async (verb, { ws }) => {
      const project = await new Project(ws).start();
      ws.write('clean.sh', 'echo half > clean; exit 1');
      expect([await project.update(), project.result.exitCode]).toEqual(['clean', 1]);
      ws.write('clean.sh', `${CLEAN} # mended`);
      if (verb === 'resume') await ws.run('resume');
      await project.update();
      expect(project.status.commands.map(({ attempts }) => attempts.length)).toEqual([3, 1, 1, 1]);
      expect(project.result.exitCode).toBe(0);
    },
  );

  test('and are named if their software has changed', async ({ ws }) => {
    await bash(ws, 'cp /bin/true ~/bin/tool');
    const project = await new Project(ws).start({ 'train.sh': `${TRAIN}; tool` });
    project.comment();
    await bash(ws, 'echo >> ~/bin/tool');
    expect([await project.update(), project.result.stderr]).toEqual([
      'clean',
      expect.stringContaining('tool has changed'),
    ]);
  });

  test('when they were left out at first', async ({ ws }) => {
    const project = await new Project(ws).start();
    project.comment();
    expect([await project.update('--until', 'clean'), await project.update()]).toEqual(['clean', '']);
  });

  test('where only another sample has changed', async ({ ws }) => {
    const each = '#TASK each=s in a b';
    const project = await new Project(ws).start({
      a: '1\n2\n',
      b: '1\n2\n',
      'cmds.in': [
        '#HPC jobname=sort',
        each,
        'sort $s > $s.sorted',
        '#HPC jobname=use deps=sort',
        each,
        '>$s.copy cat $s.sorted',
      ],
    });
    writeFiles(ws, { a: '2\n1\n', b: '3\n' });
    expect([await project.update(), ws.read('b.copy')]).toEqual(['sort sort copy', '3\n']);
  });

  test('after a large output, if the command ran long enough to digest it', async ({ ws }) => {
    const large = (middle) =>
      `sleep 2.2; { head -c 1234567 /dev/zero; echo ${middle}; head -c 16M /dev/zero; } > clean`;
    const project = await new Project(ws).start({ 'clean.sh': large('a') });
    project.comment();
    expect(await project.update()).toBe('clean');
    // No sample has this byte.
    ws.write('clean.sh', large('b'));
    expect(await project.update()).toBe(ALL);
  });
});

describe.concurrent('the dependants run', () => {
  const SOCKET = `python3 -c "import socket as s; a = s.create_server(('127.0.0.1', 0)); s.create_connection(a.getsockname())"`;

  test.for([
    ['has no output', 'cat raw'],
    ['uses a socket', `${CLEAN}; ${SOCKET}`],
    ['writes to an ignored path', `${CLEAN}; mkdir -p ~/.cache; cp raw ~/.cache`],
    ['appends', `${CLEAN}; echo ran >> history`],
    ['is not fully observed', `${CLEAN}; busybox true`],
    ['is too quick for a whole digest of its output', `${CLEAN}; truncate -s 1G large`],
  ])('if the prerequisite %s', async ([, script], { ws }) => {
    const project = await new Project(ws).start({ 'clean.sh': script, clean: '' });
    project.comment();
    expect(await project.update()).toMatch(/^clean train train/);
  });

  test('if they are not fully observed themselves', async ({ ws }) => {
    const project = await new Project(ws).start({ 'train.sh': `${TRAIN}; busybox true` });
    project.comment();
    expect(await project.update()).toBe(ALL);
  });

  test('if a command further up has begun to use a socket', async ({ ws }) => {
    const project = await new Project(ws).start();
    ws.write('clean.sh', `${CLEAN}; ${SOCKET}`);
    expect(await project.update()).toBe(ALL);
  });

  test('if they read a changed file from further up', async ({ ws }) => {
    const project = await new Project(ws).start({
      'clean.sh': `${CLEAN}; cp raw twin`,
      'cmds.in': PIPELINE.with(-1, 'cat "$(echo twin)" > report'),
    });
    ws.write('raw', '1\n2\n');
    expect([await project.update(), ws.read('report')]).toEqual([ALL, '1\n2\n']);
  });

  test('if the prerequisite undoes their edit in place', async ({ ws }) => {
    const project = await new Project(ws).start({
      'cmds.in': ['bash clean.sh', 'wait', 'sed -i s/^/x/ clean'],
    });
    project.comment();
    await project.update();
    expect(ws.read('clean')).toBe('x1\nx2\n');
  });

  test('if the prerequisite starts a file anew that they add to', async ({ ws }) => {
    const project = await new Project(ws).start({
      'cmds.in': ['bash clean.sh', 'wait', 'echo report >> clean'],
    });
    project.comment();
    await project.update();
    expect(ws.read('clean')).toBe('1\n2\nreport\n');
  });

  test('if a later step needs their deleted output', async ({ ws }) => {
    const project = await new Project(ws).start();
    project.comment();
    await bash(ws, 'rm a.model report');
    expect([await project.update(), ws.read('report').split('\n').length]).toEqual(['clean train report', 3]);
  });

  test('under --force', async ({ ws }) => {
    const project = await new Project(ws).start();
    expect(await project.update('--force', 'clean')).toBe(ALL);
  });

  test('under a --force that comes while they wait for a failed prerequisite', async ({ ws }) => {
    const project = await new Project(ws).start();
    ws.write('clean.sh', 'exit 1');
    await project.update();
    ws.write('clean.sh', CLEAN);
    expect(await project.update('--force', 'train')).toBe(ALL);
  });
});
