// Turns what an attempt did to one file into the entries of its trace, by comparing that with the file as it is now.
import type { Stats } from 'node:fs';
import { basename } from 'node:path';
import { groupBy } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { statInCache } from '../../record/shared-files.js';
import { type Fingerprint, FOLDER, haveSameContent, UNREADABLE } from '../../results/trace.js';
import type { FileWatch, Use } from '../file-watch.js';
import { bytesToDigest, type Fingerprints, isRacy, isSameState, withoutDigest } from '../fingerprints.js';
import type { Observation } from './observation.js';
import type { Touch } from './touches.js';

/** Once so much has been read of the files that the command does not name, the rest go by their size and time. */
const MOST_BYTES_OF_UNNAMED = 2 ** 30;
/** A larger file is not worth reading if the command only looked at it, or only added to it. */
const MOST_BYTES_IN_PASSING = 256 << 10;

export class FileUses {
  /** The whole path of an input that changed while the attempt ran. */
  changedInput?: string;
  /** The whole paths that the attempt wrote, by their last name. */
  private readonly written: Map<string, string[]>;
  private bytesOfUnnamed = 0;

  /** `began` is when the attempt did. */
  constructor(
    private readonly observation: Observation,
    private readonly watch: FileWatch,
    private readonly fingerprints: Fingerprints,
    private readonly began: number,
  ) {
    const paths = [...observation.data].flatMap(([path, { wrote }]) => (wrote ? path : []));
    this.written = groupBy([...paths, ...observation.ignoredWrites], (path) => basename(path));
  }

  /** Undefined unless it is a file or a folder. The command has just used it here, so the file server is not asked. */
  look(path: string): Stats | undefined {
    const stats = tolerantly(() => statInCache(path));
    return stats?.isFile() || stats?.isDirectory() ? stats : undefined;
  }

  /** Whether the attempt looked for it in vain, and did not then write it by way of a link. */
  wasMissed(path: string, { before, read, wrote }: Touch): boolean {
    const isMissed = before.type === 'absent' && read !== undefined && !wrote;
    return isMissed && !this.isOneOf(path, this.written.get(basename(path)) ?? []);
  }

  /** For a path that the attempt was not seen to write. A server may have done so for it, or a link may lead there. */
  mayHaveWritten(path: string): boolean {
    const { observation, written } = this;
    return (
      observation.hasOtherEffects ||
      written.has(basename(path)) ||
      this.isOneOf(path, [...written.values()].flat())
    );
  }

  of(path: string, touch: Touch): Use[] {
    const { before: was, read, wrote } = touch;
    if (!wrote) return was.type === 'folder' ? [{ use: 'read', before: FOLDER }] : this.ofInput(path, touch);
    const is = this.look(path);
    if (is?.isDirectory()) {
      return [{ use: 'made', after: FOLDER, wasThere: was.type === 'folder' || undefined }];
    }
    if (was.type === 'folder' && !is) return [{ use: 'cleared' }];
    const isAsItWas = wrote !== 'anew' && is && isSameState(was, is) && !isRacy(is.ctimeMs);
    if (isAsItWas) return read ? this.ofInput(path, touch) : [];

    const before =
      was.type === 'file' ? (this.watch.fingerprintBefore(path, was) ?? withoutDigest(was)) : undefined;
    const after = is && this.fingerprintOf(path, is, wrote === 'appended');
    if (wrote === 'appended') {
      const reads: Use[] = before && read === 'opened' ? [{ use: 'read', before }] : [];
      return [...reads, { use: 'appended', before, after }];
    }
    // What it made and removed again was temporary.
    if (!before) return after ? [{ use: 'made', after }] : [];
    if (!after || read === 'opened') return [{ use: 'edited', before, after }];
    return [wrote === 'anew' ? { use: 'made', after, wasThere: true } : { use: 'changed', before, after }];
  }

  private ofInput(path: string, { before: was, read, isStateLate }: Touch): Use[] {
    if (was.type !== 'file') return [];
    // The library may have been another when it was loaded.
    if (isStateLate && was.ctimeMs > this.began) return [{ use: 'read', before: UNREADABLE }];
    const isOnlyLooked = read === 'looked' || undefined;
    const known = this.watch.fingerprintBefore(path, was) ?? this.fingerprints.recall(path, was);
    // Most inputs are those of the command before, and cost no call at all.
    if (known && !this.watch.namingOf(path)) return [{ use: 'read', before: known, isOnlyLooked }];
    const is = this.look(path);
    if (is && isSameState(was, is)) {
      return [{ use: 'read', before: known ?? this.fingerprintOf(path, is, isOnlyLooked), isOnlyLooked }];
    }

    if ((!is && isOnlyLooked) || this.isOneOf(path, [...this.written.values()].flat())) return [];
    const [before, after] = [known ?? withoutDigest(was), is && this.fingerprintOf(path, is)];
    // A program that was not seen may have written it.
    if (this.observation.unseen.length > 0) return [{ use: 'changed', before, after }];
    if (after && !isOnlyLooked && !haveSameContent(before, after)) this.changedInput = path;
    return [{ use: 'read', before, isOnlyLooked }];
  }

  /** Whether a link makes it the same file as one of these. */
  private isOneOf(path: string, others: string[]): boolean {
    const own = others.length > 0 ? this.look(path) : undefined;
    const isSame = (other?: Stats) => other?.ino === own?.ino && other?.dev === own?.dev;
    return own !== undefined && others.some((other) => other !== path && isSame(this.look(other)));
  }

  private fingerprintOf(path: string, stats: Stats, isInPassing = false): Fingerprint {
    const known = this.fingerprints.recall(path, stats);
    if (known) return known;
    const [isTooLarge, isNamed] = [
      isInPassing && stats.size > MOST_BYTES_IN_PASSING,
      this.watch.namingOf(path),
    ];
    if (!isTooLarge && !isNamed) this.bytesOfUnnamed += bytesToDigest(stats);
    const isTooCostly = !isNamed && this.bytesOfUnnamed > MOST_BYTES_OF_UNNAMED;
    const fingerprint = this.fingerprints.read(path, stats, !isTooLarge && !isTooCostly);
    // Opening it has asked the server. If another host has changed it, the digest is of other content.
    const afterwards = this.look(path);
    if (afterwards && isSameState(stats, afterwards)) return fingerprint;
    this.fingerprints.known.delete(path);
    return withoutDigest(stats);
  }
}
