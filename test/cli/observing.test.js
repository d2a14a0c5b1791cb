// What `update` makes of the files that the observer sees, and what it says of those that it cannot.
import { statSync } from 'node:fs';
import { beforeAll, describe, expect } from 'vitest';
import { compile, findingsIn, tracesOf } from '../support/observing.js';
import { bash, preview, succeed, test, update, writeFiles } from '../support/updates.js';
import { machine, Workspace } from '../support/workspace.js';

const ALL_UP_TO_DATE = /^Everything is up to date/;

/**
 * Each case has a folder with the file `in` and what `before` makes. Its `script` is the file `run`, so that the command
 * names nothing else. After `change`, update must find `finding`, or else nothing.
 */
const python = (text) => `#!/usr/bin/python3\n${text}`;
const CASES = {
  'a module that is imported, also with its bytecode cached': {
    before: 'mkdir net; echo K=1 > net/layers.py; python3 -c "import net.layers"',
    script: python('import net.layers'),
    change: 'echo K=22 > net/layers.py',
    finding: 'input net/layers.py',
  },
  'not a new file beside a Python script': {
    before: 'touch model.py',
    script: python(
      'import importlib.metadata as m, model; list(m.distributions()); open("out", "w"); import json',
    ),
    change: 'touch notes.txt other.py; rm -r __pycache__',
  },
  'a module that an import looked for in vain': {
    script: '#!/bin/sh\npython3 main.py',
    before: "printf 'try: from local_settings import K\\nexcept ImportError: pass' > main.py",
    change: 'touch local_settings.py',
    finding: 'new_match local_settings.py',
  },
  'a package that hides the module that was imported': {
    script: '#!/bin/sh\npython3 main.py',
    before: 'echo "import os, util as u" > main.py; touch util.py',
    change: 'mkdir util; touch util/__init__.py',
    finding: 'new_match util/__init__.py',
  },
  'a new file in the folder that a Python script lists itself': {
    script: python('import os; assert os.path.isdir("."); os.listdir(".")'),
    change: 'touch new',
    finding: 'new_match new',
  },
  'a new file in its own folder, which it searches with pathlib': {
    script: python('import pathlib; list(pathlib.Path(__file__).resolve().parent.glob("*.csv"))'),
    change: 'touch new.csv',
    finding: 'new_match new.csv',
  },
  'a new file in a folder of data that Python has asked about three times': {
    before: 'mkdir data',
    script: python(
      'import pathlib; d = pathlib.Path("data").resolve(); d.is_dir(); d.exists(); list(d.iterdir())',
    ),
    change: 'touch data/new',
    finding: 'new_match data/new',
  },
  'a new file in its own folder, which it has asked about first': {
    script: python(
      'import json, os; here = os.path.dirname(os.path.abspath(__file__)); os.path.isdir(here); os.listdir(here)',
    ),
    change: 'touch new',
    finding: 'new_match new',
  },
  'not a file that was tried as a folder': {
    script: python('import glob; glob.glob("**", recursive=True); glob.glob("in/*")'),
    change: 'true',
  },
  'a new match of a glob whose text is not known': {
    script: python('import os; os.system("echo *.csv")'),
    change: 'touch a.csv',
    finding: 'new_match a.csv',
  },
  'a new match of an extended glob': {
    script: 'shopt -s extglob\necho *.@(csv|tsv)',
    change: 'touch a.tsv',
    finding: 'new_match a.tsv',
  },
  'a link that was entered, and leads elsewhere': {
    before: 'mkdir -p v1/in v2/in; touch v1/in/x v2/in/x; ln -s v1 current',
    script: python('import os; os.chdir("current/in"); open("x")'),
    change: 'ln -sfn v2 current',
    finding: 'input current',
  },
  'not its own output, under the name that a link gives it': {
    before: 'mkdir real; ln -s real results; ln -s real/last last; touch real/last',
    script: '[ -e results/out ]; cat last; echo 1 | tee real/out real/last',
    change: 'true',
  },
  'a library that was loaded before the program left its folder': {
    before: 'echo "int a;" | cc -shared -xc - -o k.so; mkdir out',
    script: python('import ctypes, os; ctypes.CDLL("./k.so"); os.chdir("out")'),
    change: 'echo >> k.so',
    finding: 'input k.so',
  },
  'a module beside the bin folder of a script elsewhere': {
    before:
      'mkdir -p ~/tools/{bin,lib}; echo ". ~/tools/lib/util.sh" > ~/tools/bin/go; chmod +x ~/tools/bin/go; touch ~/tools/lib/util.sh',
    script: '~/tools/bin/go',
    change: 'echo >> ~/tools/lib/util.sh',
    finding: /^input .*util.sh$/,
  },
  "the user's own folder in the outdir": {
    before: 'mkdir -p ../logs/fit-20260101-120000; touch ../logs/fit-20260101-120000/metrics',
    script: 'cat ../logs/fit-*/metrics',
    change: 'echo 1 > ../logs/fit-20260101-120000/metrics',
    finding: 'input logs/fit-20260101-120000/metrics',
  },
  'a name that a listed folder has lost': {
    script: 'ls > /dev/null',
    change: 'rm in',
    finding: 'lost_match in',
  },
  'not the content of a file that was only listed': { script: 'ls > /dev/null', change: 'echo more >> in' },
  "a new match of a script's glob": {
    script: 'd=.; echo "$d"/*.fq > out',
    change: 'touch a.fq',
    finding: 'new_match a.fq',
  },
  "not another new name beside a script's glob": { script: 'echo *.fq > out', change: 'touch a.txt .b.fq' },
  "a new match of a script's glob that starts with a variable": {
    before: 'touch dog_a_1.fq cat_1.fq',
    script: 'cat "$1"_*.fq',
    args: 'dog_a',
    change: 'touch dog_a_2.fq',
    finding: 'new_match dog_a_2.fq',
  },
  "not another sample's match of such a glob": {
    before: 'touch dog.L1.fq cat.L1.fq',
    script: 'cat $1.L*.fq',
    args: 'dog',
    change: 'touch bird.L1.fq; rm cat.L1.fq',
  },
  'the first match of such a glob for another of its values': {
    before: 'touch dog.L1.fq',
    script: 'for s in $1 cat; do cat $s.L[12].fq || true; done',
    args: 'dog',
    change: 'touch cat.L1.fq',
    finding: 'new_match cat.L1.fq',
  },
  'the same under nullglob': {
    before: 'touch dog.L1.fq',
    script: '#!/bin/bash\nshopt -s nullglob; for s in $1 cat; do cat in $s.L*.fq; done',
    args: 'dog',
    change: 'touch cat.L1.fq',
    finding: 'new_match cat.L1.fq',
  },
  'a new match of such a glob, whose names were not opened': {
    before: 'touch dog.L1.fq control.L1.fq',
    script: 'echo "$1".L*.fq; cat control.L1.fq',
    args: 'dog',
    change: 'touch dog.L2.fq',
    finding: 'new_match dog.L2.fq',
  },
  ...Object.fromEntries(
    [
      ["echo 's/ #.*//' *.csv", 'a.csv'],
      ['echo {*.csv,*.tsv}', 'a.tsv'],
      ['echo ${1:-*.csv}', 'a.csv'],
      ['echo year=20*', 'year=2027'],
      ['echo "My Sample"*.csv', 'My Sample 2.csv'],
      ['echo My\\ Sample*.csv', 'My Sample 2.csv'],
      ['shopt -s nocaseglob; echo *.csv', 'A.CSV'],
      ['shopt -s dotglob; echo *.csv', '.a.csv'],
    ].map(([script, name]) => [
      `a new match in ${script}`,
      { script: `${script}\necho *.tmp`, change: `touch '${name}'`, finding: `new_match ${name}` },
    ]),
  ),
  'a file that was looked for in vain': {
    script: '[ ! -e in.alt ]',
    change: 'touch in.alt',
    finding: 'new_match in.alt',
  },
  'a link that was resolved, and leads elsewhere': {
    before: 'mkdir v1 v2; touch v1/x v2/x; ln -s v1 current',
    script: 'cat "$(readlink -f current)/x"',
    change: 'ln -sfn v2 current',
    finding: 'input current',
  },
  'a file that is read after env -i': {
    script: 'env -i cat in',
    change: 'echo 22 > in',
    finding: 'input in',
  },
  'not a file that was only touched': { script: 'cat in', change: 'touch -d tomorrow in' },
  'data outside the project': {
    script: 'cat ~/reference',
    before: 'echo 1 > ~/reference',
    change: 'echo 22 > ~/reference',
    finding: /^input \/.*\/reference$/,
  },
  'a program inside the project': {
    before: 'mkdir bin; cp /bin/true bin/mine',
    script: 'PATH=bin:$PATH mine',
    change: 'cp /bin/echo bin/mine',
    finding: 'input bin/mine',
  },
  'a package that is installed as editable': {
    before: 'mkdir ~/library; touch ~/library/helpers.py',
    script: 'PYTHONPATH=~/library python3 -c "import helpers"',
    change: 'echo A=1 > ~/library/helpers.py',
    finding: /^input .*helpers.py$/,
  },
  'an output that is missing': { script: 'cp in out', change: 'rm out', finding: 'missing_output out' },
  'an output that was finished under another name': {
    script: 'mkdir part; cp in part/x; mv part whole',
    change: 'rm whole/x',
    finding: 'missing_output whole/x',
  },
  'not a file that it made and removed': { script: 'cp in tmp; cat tmp; rm tmp', change: 'echo 2 > tmp' },
  'not a cache, git or a temporary folder': {
    before: 'mkdir .git ~/.cache; touch .git/HEAD ~/.cache/x /var/tmp/sr-$PPID',
    script: 'cat .git/HEAD ~/.cache/x /var/tmp/sr-* 2>&1; ls; true',
    change: 'echo 2 | tee .git/HEAD ~/.cache/x /var/tmp/sr-$PPID .in.swp in~; rm /var/tmp/sr-$PPID',
  },
  'not the matches of ignore_files': {
    before: 'touch trials.db',
    script: 'cat trials.db; mkdir -p wandb; cp in wandb/run; ls',
    change: 'echo 2 | tee trials.db other.db; rm -r wandb',
  },
  'a name that is not UTF-8, as one that it cannot check': {
    before: "touch $'caf\\xe9'",
    script: "cat $'caf\\xe9'",
    finding: 'unusable_name',
  },
};

describe('update sees', () => {
  const ws = new Workspace();
  const cases = Object.entries(CASES).map(([title, each], at) => ({
    ...each,
    title,
    dir: `case${at}`,
    id: at + 1,
  }));
  const inEach = (key) => bash(ws, cases.map((each) => `(cd ${each.dir}; ${each[key] ?? ':'})`).join('\n'));
  let before, after;

  beforeAll(async () => {
    for (const { dir, script } of cases) {
      ws.write(`${dir}/in`, '1\n');
      ws.write(`${dir}/run`, script.startsWith('#!') ? script : `#!/bin/bash\n${script}`, 0o755);
    }
    await inEach('before');
    ws.write('cmds.in', [
      '#HPC ignore_files=wandb/,*.db',
      ...cases.flatMap(({ dir, args = '' }) => [`#TASK cwd=${dir}`, `./run ${args}`]),
    ]);
    await update(ws);
    before = findingsIn(await preview(ws));
    await inEach('change');
    after = findingsIn(await preview(ws));
  });

  test.for(cases.map((each) => [each.title, each]))('%s', ([, { id, dir, change, finding }]) => {
    if (change) expect(before.get(id)).toBeUndefined();
    const found = after.get(id)?.replace(`${dir}/`, '');
    if (finding instanceof RegExp) expect(found).toMatch(finding);
    else expect(found).toBe(finding);
  });
});

describe.concurrent('an input that changes while its command runs', () => {
  test.for([
    ['is replaced', 'echo newer > in', 'input in'],
    ['appears in a listed folder', 'touch data/new', 'new_match data/new'],
    ['appears in a large listed folder', 'touch large/new', 'new_match large/new'],
  ])('and %s makes the result stale', async ([, change, finding], { ws }) => {
    ws.tool('work', 'cat in > out; ls data large; touch ~/began; read -r < ~/go');
    writeFiles(ws, { in: '1\n', 'data/old': '', 'cmds.in': ['work'] });
    await bash(ws, 'mkfifo ~/go; mkdir large; touch large/{1..300}');
    const first = update(ws);
    await ws.until(() => ws.exists('../began'));
    await bash(ws, `sleep 0.02; ${change}; echo > ~/go`);
    await first;
    expect(findingsIn(await preview(ws)).get(1)).toBe(finding);
  });
});

test.concurrent('a success that goes on from an earlier attempt rests on its inputs too', async ({ ws }) => {
  const script = '[ -e cache ] || { cp raw cache; exit 1; }; cp cache out';
  writeFiles(ws, { raw: '1', 'run.sh': script, 'cmds.in': ['#TASK retries=1', 'bash run.sh'] });
  await update(ws);
  expect((await preview(ws)).reasons).toEqual([]);
  ws.write('raw', '22');
  expect(findingsIn(await preview(ws)).get(1)).toBe('input raw');
});

test.concurrent(
  'a command that lists a folder is told of leftovers, and runs when they are removed',
  async ({ ws }) => {
    const lines = (rows) => [
      `#TASK each=s in ${rows}`,
      'mkdir -p r; echo $s > r/$s',
      'wait',
      'python3 sum.py > total',
    ];
    ws.write('sum.py', 'import glob; print(sum(int(open(f).read()) for f in glob.glob("r/*")))');
    ws.write('cmds.in', lines('1 2 3'));
    await update(ws);
    ws.write('cmds.in', lines('1 2'));
    expect((await update(ws)).stderr).toContain('have left the infile: r/3.');
    ws.remove('r/3');
    await update(ws);
    ws.remove('r/1');
    expect([ws.read('total'), (await preview(ws)).reasons]).toEqual(['3\n', []]);
  },
);

test.concurrent('a folder in TMPDIR counts if the command names it', async ({ ws }) => {
  ws.env.TMPDIR = ws.mkdir('../scratch');
  writeFiles(ws, { '../scratch/data/a': '1', 'cmds.in': [`grep -r . ${ws.env.TMPDIR}/data`] });
  await update(ws);
  ws.write('../scratch/data/a', '22');
  expect(findingsIn(await preview(ws)).get(1)).toBe(`input ${ws.env.TMPDIR}/data/a`);
});

test.concurrent(
  'a file that was only looked at counts, though a later step once wrote it',
  async ({ ws }) => {
    writeFiles(ws, {
      'model.py': '',
      'look.sh': '[ -e model.py ]',
      'cmds.in': ['bash look.sh', 'wait', 'echo >> model.py'],
    });
    await update(ws);
    expect((await preview(ws)).reasons).toEqual([]);
    ws.write('model.py', 'edited');
    expect(findingsIn(await preview(ws)).get(1)).toBe('input model.py');
  },
);

describe.concurrent('very many files', () => {
  test('that another infile makes again are new inputs', async ({ ws }) => {
    writeFiles(ws, {
      in: '1\n',
      'split.sh': 'mkdir -p parts; read -r n < in; for i in {1..1100}; do echo $n > parts/$i.txt; done',
      'gather.sh': 'cat parts/*.txt > all',
      'first.in': ['bash split.sh'],
      'cmds.in': ['bash gather.sh'],
    });
    await succeed(ws, 'update', 'first.in', '--local');
    await update(ws);
    ws.write('in', '2\n');
    await succeed(ws, 'update', 'first.in');
    expect(findingsIn(await preview(ws)).get(1)).toMatch(/^input parts/);
  });

  test('cost the record little, and a change in any is seen', async ({ ws }) => {
    await bash(ws, 'mkdir -p data/c{1..60}; for d in data/*; do touch $d/img{1..50}.jpg; done');
    ws.write(
      'load.py',
      'import os\nfor d, _, names in os.walk("data"):\n  for n in names: open(f"{d}/{n}").close()',
    );
    ws.write('cmds.in', ['python3 load.py']);
    await update(ws);
    expect(JSON.stringify(tracesOf(ws).get(1)).length).toBeLessThan(4000);
    expect((await update(ws)).stderr).toMatch(ALL_UP_TO_DATE);
    for (const [change, finding] of [
      ['rm data/c9/img1.jpg', 'input data/c*/*'],
      ['echo x > data/c7/img9.jpg', 'input data/c7/img9.jpg'],
      ['touch data/c8/other.png', 'new_match data/c8/other.png'],
    ]) {
      await bash(ws, change);
      expect(findingsIn(await preview(ws)).get(1)).toBe(finding);
      await update(ws, '--accept');
    }
    expect((await update(ws)).stderr).toMatch(ALL_UP_TO_DATE);
  });

  test('that commands made are intermediates like any other', async ({ ws }) => {
    writeFiles(ws, {
      'split.sh': 'mkdir -p parts; for i in {1..1100}; do echo $i > parts/$i.txt; done',
      'gather.sh': 'cat parts/*.txt | wc -l > total',
      'cmds.in': ['bash split.sh', 'wait', 'bash gather.sh'],
    });
    await update(ws);
    ws.remove('parts');
    expect((await preview(ws)).reasons).toEqual([]);
    ws.write('gather.sh', 'cat parts/*.txt | wc -w > total');
    await update(ws);
    expect([ws.read('total'), (await preview(ws)).reasons]).toEqual(['1100\n', []]);
  });

  test('that commands have in common are stored once', async ({ ws }) => {
    await bash(ws, 'mkdir lib; touch lib/{a..z}.sh; for i in {1..20}; do echo $i > $i.csv; done');
    writeFiles(ws, {
      'run.sh': 'for f in lib/*.sh; do . $f; done; cat "$1.csv"',
      'cmds.in': ['#TASK each=i in {1..20}', 'bash run.sh $i'],
    });
    await update(ws);
    const stored = ws
      .list('logs/latest/files')
      .filter((name) => statSync(ws.path(`logs/latest/files/${name}`)).isFile());
    expect(stored).toHaveLength(1);
    ws.write('7.csv', 'other');
    expect([...findingsIn(await preview(ws))]).toEqual([[7, 'input 7.csv']]);
  });
});

describe.concurrent('what was not seen', () => {
  test('is said in one line for each cause, and in JSON for each command', async ({ ws }) => {
    ws.tool('ssh', 'true');
    writeFiles(ws, {
      in: '1\n',
      'cmds.in': [
        ...['#HPC jobname=qc', '#TASK each=i in 1 2', 'busybox cat in > "$i.out"'],
        // The static program becomes a dynamic one.
        ...[
          '#HPC jobname=other',
          'ssh somewhere',
          '#TASK observe=0',
          'true',
          'busybox env /bin/true',
          'cat in',
        ],
      ],
    });
    await update(ws);
    expect((await update(ws)).stderr.split('\n').slice(0, 4)).toEqual([
      'Up to date, as far as can be seen:',
      '  3 commands of qc, other ran busybox, whose files were judged by their names.',
      '  1 command of other started work through ssh, whose files were judged by their names.',
      expect.stringMatching(
        /^ {2}1 command of other ran unobserved, so its files were judged by their names/,
      ),
    ]);
    expect([...findingsIn(await preview(ws)).values()]).toEqual([
      ...['unseen_program', 'unseen_program', 'runs_elsewhere', 'unobserved', 'unseen_program'],
    ]);
    ws.write('in', 'other');
    expect((await preview(ws)).reasons.map(({ id }) => id)).toEqual([1, 2, 6]);
  });

  test('still has what the other programs of the command read', async ({ ws }) => {
    writeFiles(ws, { in: '1\n', 'run.sh': 'cat in | busybox wc', 'cmds.in': ['bash run.sh'] });
    await update(ws);
    ws.write('in', 'other');
    expect(findingsIn(await preview(ws)).get(1)).toBe('input in');
  });

  test.for(['in=in', 'out=out'])('goes unsaid for a command with %s', async (declared, { ws }) => {
    writeFiles(ws, { in: '1\n', 'cmds.in': [`#TASK ${declared}`, 'busybox cp in out'] });
    await update(ws);
    expect((await update(ws)).stderr).toMatch(ALL_UP_TO_DATE);
  });

  test('includes what a plain run did, unless that had --observe', async ({ ws }) => {
    writeFiles(ws, { in: '1\n', 'run.sh': 'cat in', 'cmds.in': ['bash run.sh'] });
    await succeed(ws, 'cmds.in', '--local');
    expect((await update(ws)).stderr).toMatch(
      /^Up to date, as far as can be seen: 1 command of job ran unobserved/,
    );
    await update(ws, '--force');
    expect((await update(ws)).stderr).toMatch(ALL_UP_TO_DATE);
    await succeed(ws, 'cmds.in', '--local', '--observe');
    expect((await update(ws)).stderr).toMatch(ALL_UP_TO_DATE);
  });

  test('does not include the retry or the resume of an update', async ({ ws }) => {
    ws.write('cmds.in', ['#TASK retries=1', 'mkdir ~/once && exit 1; true', 'cat late']);
    await ws.run('update', 'cmds.in', '--local');
    ws.write('late');
    await succeed(ws, 'resume');
    expect((await update(ws)).stderr).toMatch(ALL_UP_TO_DATE);
  });

  test('includes the matches of a pattern that has left ignore_files', async ({ ws }) => {
    ws.write('cmds.in', ['#HPC ignore_files=*.db', 'true']);
    await update(ws);
    ws.write('cmds.in', ['true']);
    expect((await update(ws)).stderr).toContain('ran unobserved');
  });

  test('is everything where slurmrunner was built with no compiler, which update says', async ({ ws }) => {
    await bash(ws, `cp -r ${machine.bin}/../lib/node_modules/slurmrunner/{bin,dist} ..; rm ../dist/*.so`);
    writeFiles(ws, { in: '1\n', 'cmds.in': ['cat in > out'] });
    const run = () => ws.exec('node', ['../bin/slurmrunner.cjs', 'update', 'cmds.in', '--local']);
    expect(await run()).toMatchObject({
      exitCode: 0,
      stderr: expect.stringContaining('built with no C compiler'),
    });
    expect((await run()).stderr).toContain('ran without the observer (slurmrunner was built without it');
    ws.write('in', 'other');
    await run();
    expect(ws.read('out')).toBe('other');
  });
});

describe.concurrent('software', () => {
  test('is noticed and not rerun, until it is forced or accepted', async ({ ws }) => {
    const PACKAGE = '.venv/lib/python3/site-packages/numbers2/__init__.py';
    await compile(ws, 'int main(void) { return 0; }', '../bin/caller');
    writeFiles(ws, {
      [PACKAGE]: '',
      'cmds.in': [
        ...['#HPC jobname=call', '#TASK each=s in a b', '~/bin/caller "$s"'],
        ...['#HPC jobname=plot', 'PYTHONPATH=.venv/lib/python3/site-packages python3 -c "import numbers2"'],
      ],
    });
    await update(ws);
    await bash(ws, `echo >> ~/bin/caller; echo V=2 > ${PACKAGE}`);
    const { stderr } = await update(ws);
    expect(stderr.split('\n').slice(0, 3)).toEqual([
      'caller has changed since 2 results of call were made. To redo: slurmrunner update cmds.in --force call. To keep: --accept.',
      'numbers2 has changed since 1 result of plot was made. To redo: slurmrunner update cmds.in --force plot. To keep: --accept.',
      'Up to date, as far as can be seen.',
    ]);
    await update(ws, '--force', 'call');
    expect([...findingsIn(await preview(ws))]).toEqual([[3, 'software']]);
    await update(ws, '--accept');
    expect((await update(ws)).stderr).toMatch(ALL_UP_TO_DATE);
  });
});
