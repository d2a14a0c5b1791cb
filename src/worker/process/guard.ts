import { execFile, spawn, type ChildProcess } from 'node:child_process';
import { withoutStartup } from '../../common/shell.js';
import { endLeftovers, endTrees, type Tree } from './process-tree.js';
import { suspendAlongWith } from './suspension.js';
import { rm } from 'node:fs/promises';
import { promisify } from 'node:util';

/**
 * Keeps the last line that it read, which names the worker's trees and folders. It reaps those when the worker's
 * end closes its input, and once a second it looks whether the worker has been suspended.
 */
const WATCH = `
  while :; do
    if read -r -t 1 part; then trees=$line$part; line=; continue; elif (($? <= 128)); then break; fi
    line+=$part
    read -r stat <"/proc/$PPID/stat" && [[ $trees && \${stat##*) } == T* ]] && "$@" --suspend "$trees" --id $PPID </dev/null
  done
  [[ -z $trees ]] || exec "$@" --reap "$trees"`;

/** Makes sure that no command, and no scratch directory, outlives the worker, even one killed with -9. */
export class Guard {
  private readonly trees = new Set<Tree>();
  private readonly folders = new Set<string>();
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

  addFolder(path: string): void {
    this.folders.add(path);
    this.announce();
  }

  async removeFolder(path: string): Promise<void> {
    await removeTree(path);
    this.forgetFolder(path);
  }

  forgetFolder(path: string): void {
    this.folders.delete(path);
    this.announce();
  }

  private announce(): void {
    this.watcher ??= startWatcher();
    const isIdle = this.trees.size + this.folders.size === 0;
    this.watcher.stdin?.write(`${isIdle ? '' : JSON.stringify([[...this.trees], [...this.folders]])}\n`);
  }
}

function startWatcher(): ChildProcess {
  const watcher = spawn(
    '/bin/bash',
    ['--norc', '-p', '-c', WATCH, 'slurmrunner-guard', process.execPath, process.argv[1] ?? ''],
    {
      stdio: ['pipe', 'ignore', 'ignore'],
      env: withoutStartup(process.env),
      detached: true,
      cwd: '/',
    },
  );
  watcher.on('error', () => undefined).stdin.on('error', () => undefined);
  return watcher;
}

export async function reap(announcement: string): Promise<void> {
  const [trees, folders] = JSON.parse(announcement) as [Tree[], string[]];
  await endTrees(trees);
  await Promise.all(folders.map(removeTree));
}

export function suspend(announcement: string, worker: number): Promise<void> {
  const [trees] = JSON.parse(announcement) as [Tree[]];
  return suspendAlongWith(worker, trees);
}

/** Removes a directory of our own. It follows no link, and gets past folders that a command made read-only. */
export async function removeTree(path: string): Promise<void> {
  const remove = () => rm(path, { recursive: true, force: true });
  try {
    await remove();
  } catch {
    await promisify(execFile)('chmod', ['-R', 'u+rwX', path]).catch(() => undefined);
    await remove().catch(() => undefined);
  }
}
