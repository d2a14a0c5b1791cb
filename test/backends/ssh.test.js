import { mkdirSync } from 'node:fs';
import { createServer } from 'node:net';
import { execa } from 'execa';
import { describe, expect } from 'vitest';
import { gated, jobIds, mark, soon, test } from '../support/workspace.js';

async function freePort() {
  const server = createServer();
  await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Starts a real sshd as the cluster's login node. Slurm's commands then fail on this side of it. */
async function connect(ws, onTestFinished, mounts = 'true') {
  const { home } = ws;
  const port = await freePort();
  for (const key of ['host', 'user']) {
    await ws.exec('ssh-keygen', ['-q', '-t', 'ed25519', '-N', '', '-f', `${home}/${key}`]);
  }
  await execa('install', ['-m', '600', `${home}/host`, `${home}/host.root`]);
  ws.write(
    `${home}/remote/.bash_profile`,
    `echo Welcome to the cluster\nPATH=~/bin:${ws.env.PATH.replace(/^[^:]*:/, '')}\nexport SQUEUE_STATES=CD\n`,
  );
  ws.write(`${home}/sshd_config`, [
    `ListenAddress 127.0.0.1:${port}`,
    `HostKey ${home}/host.root`,
    `AuthorizedKeysFile ${home}/user.pub`,
    `SetEnv SLURM_CONF=${ws.env.SLURM_CONF} HOME=${home}/remote`,
    ...[
      'StrictModes no',
      'UsePAM yes',
      'PasswordAuthentication no',
      'KbdInteractiveAuthentication no',
      'PidFile none',
    ],
  ]);
  mkdirSync('/run/sshd', { recursive: true });
  const sshd = execa(
    'unshare',
    ['--mount', 'sh', '-c', `${mounts}; exec /usr/sbin/sshd -D -f ${home}/sshd_config -E ${home}/sshd.log`],
    { reject: false },
  );
  onTestFinished(() => sshd.kill());
  const log = async () => (await execa('cat', [`${home}/sshd.log`], { reject: false })).stdout;
  await soon(log).toContain('Server listening');

  ws.tool(
    'ssh',
    `exec /usr/bin/ssh -F none -i ~/user -o StrictHostKeyChecking=no -o UserKnownHostsFile=~/known -o LogLevel=ERROR "$@"`,
  );
  for (const tool of ['sbatch', 'squeue', 'scancel']) {
    ws.tool(tool, 'echo "not on a workstation" >&2; exit 1');
  }
  ws.flags.push('--connect', `ssh://hpcuser@127.0.0.1:${port}`);
  return { logins: async () => (await log()).match(/Accepted publickey/g).length };
}

describe.concurrent('through ssh', () => {
  test('a run is submitted and waited for over one connection, then resumed and cancelled', async ({
    slurm,
    onTestFinished,
  }) => {
    const { logins } = await connect(slurm, onTestFinished);
    const { exitCode, stderr } = await slurm.submit(
      [mark('a'), 'wait', `test -e ok && { ${gated('b')}; }`],
      '--wait',
    );
    expect([exitCode, slurm.trace(), await logins()], stderr).toEqual([1, ['a'], 1]);
    await soon(() => slurm.processes()).toEqual([]);
    slurm.write('ok');
    await slurm.run('resume');
    await slurm.until(() => slurm.exists('b.started'));
    await slurm.run('cancel');
    expect(await slurm.states()).toEqual(['succeeded', 'cancelled']);
  });

  test('a connection that drops in mid-submission queues the job once', async ({ slurm, onTestFinished }) => {
    await connect(slurm, onTestFinished);
    const drop = 'session=$(ps -o ppid= -p $PPID); kill -9 $session $PPID';
    slurm.write(
      `${slurm.home}/remote/bin/sbatch`,
      `#!/bin/bash\n${slurm.slurmBin}/sbatch "$@"\nif [ "$1" != --test-only ] && mkdir ~/dropped; then ${drop}; fi\n`,
      0o755,
    );
    const submitted = await slurm.submit([mark('a'), 'wait', mark('b')], '--wait');
    expect(submitted.stderr).toContain('It is not known whether 001_job was queued');
    expect([
      submitted.exitCode,
      jobIds(submitted).length,
      slurm.trace(),
      slurm.read('logs/002_job.in'),
    ]).toEqual([0, 2, ['a', 'b'], `${mark('b')}\n`]);
  });

  test('a directory that the far end does not share is refused', async ({ slurm, onTestFinished }) => {
    await connect(slurm, onTestFinished, `mount -t tmpfs none ${slurm.dir}`);
    const { exitCode, stderr } = await slurm.submit(['true']);
    expect([exitCode, stderr, slurm.list('.')]).toEqual([
      2,
      expect.stringContaining('does not see'),
      ['cmds.in'],
    ]);
  });

  test('a host that does not answer is an error of the scheduler', async ({ ws }) => {
    const { exitCode, stderr } = await ws.submit(
      ['true'],
      '--connect',
      `ssh://127.0.0.1:${await freePort()}`,
    );
    expect([exitCode, stderr]).toEqual([3, expect.stringMatching(/ssh to \S+ failed/)]);
  });
});
