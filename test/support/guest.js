// A folder on the NFS server of the emulated guest, in which a test works as an ordinary user on the login host.
import { join } from 'node:path';
import { execa } from 'execa';
import { test as base, expect } from 'vitest';
import { machine, statesOf } from './workspace.js';

const MOUNTS = { 3: '/shared3', 4: '/shared' };

export function inGuest(host, user, ...command) {
  const script = join(import.meta.dirname, 'nfs-cluster');
  return execa(script, ['run', machine.guest, host, user, ...command.map(String)], { reject: false });
}

class GuestFolder {
  constructor(dir) {
    this.dir = dir;
  }

  sh(script, host = 'login') {
    return inGuest(host, 'hpcuser', 'bash', '-c', `cd ${this.dir} || exit; ${script}`);
  }

  /** What a script prints. It must succeed. */
  async output(script, host) {
    const { stdout, stderr, exitCode } = await this.sh(script, host);
    expect(exitCode, `${script}\n${stdout}\n${stderr}`).toBe(0);
    return stdout;
  }

  /** Writes `cmds.in`, submits it, and gives the first job's id. */
  async submit(lines, flags = '') {
    await this.output(`cat > cmds.in <<'END'\n${lines.join('\n')}\nEND`);
    return /jobid (\d+)/.exec(await this.output(`slurmrunner cmds.in ${flags}`))[1];
  }

  async states(command = 'status') {
    const status = JSON.parse((await this.sh(`slurmrunner ${command} --json`)).stdout);
    expect(status.error).toBeUndefined();
    return statesOf(status);
  }

  /** How many NFS calls a host has made so far. */
  async callsOf(host) {
    const { stdout } = await inGuest(host, 'root', 'cat', '/proc/self/mountstats');
    return [...stdout.matchAll(/^\s+[A-Z_]+: (\d+)/gm)].reduce(
      (total, [, calls]) => total + Number(calls),
      0,
    );
  }

  /** Runs a script on the server's own disk, so that no client's cache learns anything. */
  async onServer(script) {
    const dir = this.dir.replace(/^\/shared(3?)/, (_, three) => `/export/v${three || 4}`);
    return (await inGuest('server', 'root', 'bash', '-ec', `cd ${dir}; ${script}`)).stdout;
  }

  async untilOnServer(condition) {
    expect(await this.onServer(`until ${condition}; do ((SECONDS < 400)); sleep 1; done; echo met`)).toBe(
      'met',
    );
  }
}

export const test = base.extend({
  /** Makes a folder under that version of NFS. */
  folderOn: ({ skip }, use) => {
    if (!machine.guest) skip('needs root on Debian');
    return use(async (version) => {
      const { stdout } = await inGuest(
        'login',
        'hpcuser',
        'mktemp',
        '-d',
        '-p',
        `${MOUNTS[version]}/hpcuser`,
      );
      return new GuestFolder(stdout);
    });
  },
});
