import { type ChildProcess, spawn } from 'node:child_process';
import { withoutStartup } from '../../common/shell.js';
import { endLeftovers, endTrees, type Tree } from './process-tree.js';

/** Keeps the last line that it read. When the worker's end closes its input, it reaps what that line names. */
const WATCH = 'while read -r line; do trees=$line; done; [ -z "$trees" ] || exec "$@" --reap "$trees"';

/** Makes sure that no command outlives the worker, even one killed with -9. */
export class Guard {
  private readonly trees = new Set<Tree>();
  private watcher?: ChildProcess;
  private tokens = 0;

  newToken(): string {
    return `${process.pid}.${Date.now()}.${++this.tokens}`;
  }

  add(tree: Tree): void {
    this.trees.add(tree);
    this.announce();
  }

  async release(trees: Tree[]): Promise<void> {
    if (trees.length === 0) return;
    await endLeftovers(trees);
    for (const tree of trees) this.trees.delete(tree);
    this.announce();
  }

  private announce(): void {
    this.watcher ??= startWatcher();
    this.watcher.stdin?.write(
      `${[...this.trees].map(({ leader, token }) => `${leader}:${token}`).join(',')}\n`,
    );
  }
}

function startWatcher(): ChildProcess {
  const watcher = spawn(
    '/bin/sh',
    ['-c', WATCH, 'slurmrunner-guard', process.execPath, process.argv[1] ?? ''],
    {
      stdio: ['pipe', 'ignore', 'ignore'],
      // Where sh is bash, TMOUT would end the watch while the commands still run.
      env: { ...withoutStartup(process.env), TMOUT: undefined },
      detached: true,
      cwd: '/',
    },
  );
  watcher.on('error', () => undefined).stdin.on('error', () => undefined);
  return watcher;
}

export async function reap(announcement: string): Promise<void> {
  const trees = announcement.split(',').map((item) => {
    const [leader, token = ''] = item.split(':');
    return { leader: Number(leader), token };
  });
  await endTrees(trees);
}
