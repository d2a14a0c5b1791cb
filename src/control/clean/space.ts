// The files in a folder, and the space that their removal frees.
import { join } from 'node:path';
import { tolerantly } from '../../common/errors.js';
import { listFolder, statOfName } from '../../record/shared-files.js';

/** At any depth. A symbolic link is a file here, and is never followed. */
export function filesBelow(path: string): string[] {
  const stats = tolerantly(() => statOfName(path));
  if (!stats?.isDirectory()) return stats ? [path] : [];
  return listFolder(path).flatMap((name) => filesBelow(join(path, name)));
}

/** A file with several hard links frees its space only with the last of them. */
export class Space {
  private readonly linksSeen = new Map<string, number>();

  /** In bytes, given that the paths of all earlier calls are removed too. */
  freedBy(paths: string[]): number {
    let bytes = 0;
    for (const path of paths.flatMap(filesBelow)) {
      const stats = tolerantly(() => statOfName(path));
      if (stats && this.countLink(stats) >= stats.nlink) bytes += stats.size;
    }
    return bytes;
  }

  /** Whether the file has no link but this one, once the paths given to `freedBy` have been removed. */
  isLastLink(path: string): boolean {
    const stats = tolerantly(() => statOfName(path));
    return stats !== undefined && (this.linksSeen.get(`${stats.dev} ${stats.ino}`) ?? 0) + 1 >= stats.nlink;
  }

  private countLink({ dev, ino, nlink }: { dev: number; ino: number; nlink: number }): number {
    if (nlink === 1) return 1;
    const count = (this.linksSeen.get(`${dev} ${ino}`) ?? 0) + 1;
    this.linksSeen.set(`${dev} ${ino}`, count);
    return count;
  }
}
