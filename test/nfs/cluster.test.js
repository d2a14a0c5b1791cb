// Real NFS and real cgroups. The guest is emulated and slow, so the tests are few and small.
import { describe, expect } from 'vitest';
import { inGuest, test } from '../support/guest.js';
import { allocate, marks, names, times } from '../support/workspace.js';

const HELD = '--cpus_per_task 1 --scheduler_args=--hold';
/** NFS trusts what it knows of a folder for longer the longer that has not changed, from 30 s on. */
const LET_THE_CACHE_SETTLE = 'sleep 35';
const own = (name) => `echo $SLURMD_NODENAME >> ran.${name}`;
const runs = async (folder) => (await folder.onServer('cat ran.*')).split('\n');

describe.for([3, 4])('on NFS version %i', (version) => {
  test('a job that was queued for long is seen to succeed', async ({ folderOn }) => {
    const folder = await folderOn(version);
    const id = await folder.submit(['echo hi > made'], HELD);
    const [states] = await Promise.all([
      folder.states('wait'),
      folder.output(`${LET_THE_CACHE_SETTLE}; scontrol release ${id}`),
    ]);
    expect(states).toEqual(['succeeded']);
  });

  test('a pool that was looked at while it was queued is not run again', async ({ folderOn }) => {
    const folder = await folderOn(version);
    const id = await folder.submit(names(3).map(own), `${HELD} --workers 1 --file_system_delay 1`);
    await folder.output(
      `slurmrunner status; ${LET_THE_CACHE_SETTLE}; slurmrunner status; scontrol release ${id}`,
    );
    await folder.untilOnServer(`[[ -z $(squeue -h -j ${id}) ]]`);
    expect(await folder.states('resume --wait')).toEqual(times(3, 'succeeded'));
    expect(await runs(folder)).toHaveLength(3);
  });

  test('update sees an input that was changed on the login host, and nothing else', async ({ folderOn }) => {
    const folder = await folderOn(version);
    const update = async () =>
      JSON.parse(await folder.output('slurmrunner update cmds.in --wait --json')).reasons.length;
    await folder.output('echo old > x');
    await folder.submit(['cp x y', 'wait', 'cat y > z'], '-c 1 --nodelist n1 --wait 2>&1');
    await folder.output('echo new > x');
    expect([await update(), await folder.onServer('cat z'), await update()]).toEqual([2, 'new', 0]);
  });

  test('update follows the import and the config of the example, and stops where nothing changed', async ({
    folderOn,
  }) => {
    const folder = await folderOn(version);
    const lines = [
      ...['#HPC jobname=train nodelist=n1', 'python3 train.py 0.01 32 1'],
      ...['#HPC jobname=report deps=train nodelist=n2', 'cat models/*.json > report'],
    ];
    const after = async (change) => {
      const { reasons, unknown, commands } = JSON.parse(
        await folder.output(`${change}; slurmrunner update cmds.in -c 1 --wait --json`),
      );
      return [reasons[0]?.file, unknown, commands.map(({ attempts }) => attempts.length)];
    };
    await folder.output(
      `cp -r "$(dirname "$(readlink -f "$(command -v slurmrunner)")")"/../examples/sweep/* .`,
    );
    await after(`printf '%s\\n' ${lines.map((line) => `'${line}'`).join(' ')} > cmds.in`);
    expect([
      await after('echo "# a comment" >> net/layers.py'),
      await after('sed -i s/3/4/ config.json'),
      await after('touch notes'),
    ]).toEqual([
      ['net/layers.py', [], [2, 1]],
      ['config.json', [], [3, 2]],
      [undefined, [], [3, 2]],
    ]);
  });

  test('a rerun on one host does not meet its old output, and the other host reads the new one', async ({
    folderOn,
  }) => {
    const folder = await folderOn(version);
    const lines = [
      ...['#HPC jobname=make nodelist=n1', '[ -e y ] || cp x y'],
      ...['#HPC jobname=use deps=make nodelist=n2', 'set -C; cat y > z'],
    ];
    const after = async (change) => {
      await folder.output(`${change}; slurmrunner update cmds.in -c 1 --wait 2>&1`);
      return folder.onServer('cat z; find . -name "*.old"');
    };
    await folder.output(`printf '%s\\n' ${lines.map((line) => `'${line}'`).join(' ')} > cmds.in`);
    expect([await after('echo old > x'), await after('echo newer > x')]).toEqual(['old', 'newer']);
  });

  test('a list that is made on one host is read on the other', async ({ folderOn }) => {
    const folder = await folderOn(version);
    const lines = [
      '#HPC nodelist=n1',
      '#TASK out=part.*,names',
      'echo a > part.1; echo b > part.2; echo x > names',
      'wait',
      '#HPC nodelist=n2',
      '#TASK each=part in part.*',
      '#TASK each=name from names',
      'echo "$SLURMD_NODENAME $name $(cat "$part")" >> "ran.$part"',
    ];
    await folder.output('echo stale | tee part.0 > names');
    await folder.submit(lines, '-c 1');
    expect([await folder.states('wait'), await runs(folder)]).toEqual([
      times(3, 'succeeded'),
      ['n2 x a', 'n2 x b'],
    ]);
  });

  test('an input that was rewritten on another host is not up to date', async ({ folderOn }) => {
    const folder = await folderOn(version);
    await folder.output('echo old > x; touch -d "2 hours ago" x; cp x y; touch -d "1 hour ago" y');
    // The job looks at x, and waits while x is rewritten. It waits on /io, which is not NFS.
    const gate = `/io/${folder.dir.split('/').at(-1)}`;
    const setup = `until [ -e ${gate} ]; do stat x y > /dev/null; sleep 1; ((SECONDS < 35)) || touch looked; done`;
    await folder.submit([`#HPC setup=${setup}`, '#TASK in=x out=y', 'cp x y'], '-c 1 --skip_existing');
    await folder.untilOnServer('[[ -e looked ]]');
    await folder.output('echo new > x');
    await folder.onServer(`touch ${gate}`);
    expect([await folder.states('wait'), await folder.onServer('cat y')]).toEqual([['succeeded'], 'new']);
  });
});

describe('with the guest to itself', () => {
  test.for([3, 4])('wait ends with the last job, on NFS version %i', async (version, { folderOn }) => {
    const folder = await folderOn(version);
    // By then its looks at the scheduler are rare, and its cache is old.
    const id = await folder.submit(['sleep 60'], '-c 1');
    const ended = await folder.output('slurmrunner wait > /dev/null; date +%s.%1N');
    const jobEnded = await folder.output(`SLURM_TIME_FORMAT=%s squeue -h -t all -j ${id} -O endtime`);
    console.log(
      `NFS ${version}: wait ended ${(ended - jobEnded).toFixed(1)} s after the second in which the job did`,
    );
    expect(ended - jobEnded).toBeLessThan(3 + 1);
  });

  test.for([3, 4])(
    'packed logs cost fewer calls than plain ones, on NFS version %i',
    async (version, { folderOn }) => {
      const callsWith = async (keep) => {
        const folder = await folderOn(version);
        const before = await folder.callsOf('n1');
        await folder.submit(
          times(200, 'echo hi'),
          `-c 1 --nodelist n1 --workers 1 --keep_logs ${keep} --wait 2>&1`,
        );
        return ((await folder.callsOf('n1')) - before) / 200;
      };
      const [plain, packed] = [await callsWith('all'), await callsWith('packed')];
      console.log(
        `NFS ${version}: calls for each command: ${plain} with plain logs, ${packed} with packed ones`,
      );
      expect(packed).toBeLessThan(plain);
    },
  );

  test.for([3, 4])(
    'the observer costs few calls for each file, on NFS version %i',
    async (version, { folderOn }) => {
      const [commands, ownFiles] = [20, 10];
      const callsWith = async (flag, command) => {
        const folder = await folderOn(version);
        const script = 'for f in lib/{1..10} data/$SLURMRUNNER_ID-{1..10}; do read -r _ < $f; done';
        await folder.output(`mkdir lib data; echo '${script}' > run.sh
        for f in lib/{1..10} data/{1..${commands}}-{1..${ownFiles}}; do echo $f > $f; done`);
        const before = await folder.callsOf('n1');
        await folder.submit(times(commands, command), `-c 1 --nodelist n1 --workers 1 ${flag} --wait 2>&1`);
        return (await folder.callsOf('n1')) - before;
      };
      const addedTo = async (command) =>
        (await callsWith('--observe', command)) - (await callsWith('--noobserve', command));
      // Each observed attempt also writes a note beforehand, whatever it reads.
      const forNotes = await addedTo('bash -c :');
      const more = ((await addedTo('bash run.sh')) - forNotes) / (commands * ownFiles + 10);
      console.log(
        `NFS ${version}: the observer adds ${(forNotes / commands).toFixed(1)} calls for each command, and ${more.toFixed(2)} for each file that counts`,
      );
      // The worker opens each new file once, for its digest. Version 4 also tells the server of the close.
      expect(more).toBeLessThan(version === 3 ? 2 : 3);
    },
  );

  test.for([3, 4])('an idle worker makes few calls, on NFS version %i', async (version, { folderOn }) => {
    const folder = await folderOn(version);
    // The first worker to start holds the barrier, and the other has nothing to do.
    const gate = `/io/${folder.dir.split('/').at(-1)}`;
    const lines = [
      `echo $SLURMD_NODENAME > busy; until [ -e ${gate} ]; do sleep 1; done`,
      'touch other',
      'wait',
      'true',
      'true',
    ];
    // Workers this small leave the looks at the whole run, which one makes for all, to the follow-up job.
    await folder.submit(lines, '-c 1 --mem 300M --workers 2 --worker_idle 600');
    await folder.untilOnServer('[[ -s busy && -e other ]]');
    const idle = (await folder.onServer('sleep 30; cat busy')) === 'n1' ? 'n2' : 'n1';
    const before = await folder.callsOf(idle);
    const running = await folder.onServer(`sleep 30; squeue -h -t R -w ${idle} -o %Z`);
    const rate = ((await folder.callsOf(idle)) - before) / 30;
    await folder.onServer(`touch ${gate}`);
    console.log(`NFS ${version}: an idle worker makes ${rate.toFixed(1)} calls a second`);
    expect([running, rate <= 2, await folder.states('wait')]).toEqual([
      folder.dir,
      true,
      times(4, 'succeeded'),
    ]);
  });

  test('a kill for memory in the first half of a pipe is no success', async ({ folderOn }) => {
    const folder = await folderOn(4);
    const hog = `${allocate(500, 0)} && echo whole`;
    const lines = [own('before'), `(${hog}) > out1`, `(${hog}) | cat > out2`, own('beside')];
    await folder.submit([...lines, 'wait', 'cat out1 out2 >> both'], '-c 1 --mem 250M --retry_mem 800M');
    expect(await folder.states('wait')).toEqual(times(5, 'succeeded'));
    expect([await folder.onServer('cat both'), (await runs(folder)).length]).toEqual(['whole\nwhole', 2]);
  });

  test('a command that outgrows its share is retried, and its neighbours run once', async ({ folderOn }) => {
    const folder = await folderOn(4);
    const lines = [
      `${allocate(400, 3)} && ${own('large')}`,
      ...names(2).map((name) => `${own(name)}; ${allocate(60, 40)}`),
    ];
    await folder.submit(lines, '-c 3 --mem 450M --command_mem 150M --retry_mem 600M --workers 1');
    expect([await folder.states('wait'), (await runs(folder)).length]).toEqual([times(3, 'succeeded'), 3]);
  });

  test("a kill for memory in a pool, or in a command's own step, fails that command alone", async ({
    folderOn,
  }) => {
    const folder = await folderOn(4);
    const lines = [...marks(2), `${allocate(500, 0)} | cat`, `srun ${allocate(500, 0)}`, 'true'];
    await folder.submit(lines, '-c 1 --mem 250M --workers 1');
    expect(await folder.states('wait')).toEqual([
      ...times(2, 'succeeded'),
      ...times(2, 'failed:out_of_memory'),
      'succeeded',
    ]);
  });

  test('pools on two hosts run each command once, through a stop of the server', async ({ folderOn }) => {
    const folders = [await folderOn(3), await folderOn(4)];
    const bothHosts = 'touch on.$SLURMD_NODENAME; until ls | grep -q go; do sleep 1; done';
    const lines = [
      ...names(40).map((name) => `${bothHosts}; sleep 0.5; ${own(name)}`),
      'wait',
      'cat ran.* | wc -l > count',
    ];
    for (const folder of folders) {
      await folder.submit(lines, '-c 1 --workers 2 --keep_logs packed');
      await folder.untilOnServer('[[ -e on.n1 && -e on.n2 ]]');
    }
    for (const folder of folders) await folder.onServer('touch go');
    await folders[0].untilOnServer('ls ran.* > /dev/null');
    await inGuest('server', 'root', 'bash', '-c', 'nfs-server stop; sleep 30; nfs-server start');
    for (const folder of folders) {
      expect(await folder.states('wait')).toEqual(times(41, 'succeeded'));
      const hosts = await runs(folder);
      expect([hosts.length, new Set(hosts).size, await folder.onServer('cat count')]).toEqual([40, 2, '40']);
    }
  });
});
