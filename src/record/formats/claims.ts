// A queue entry's claims form a numbered chain: each starts where the one before ends. Whoever creates a claim owns it.
import { basename } from 'node:path';
import type { PoolPaths } from '../folder-paths.js';
import { listFolder } from '../shared-files.js';
import { type Links, links as realLinks } from './links.js';

/** Part of a queue entry, as positions in its list of commands. */
export interface Claim {
  number: number;
  start: number;
  end: number;
  /** The name of the owner's journal file. */
  owner: string;
}

/** The owner of the claims by which `reconcile` keeps workers from withdrawn commands. */
export const WITHDRAWER = 'withdrawer';

const NO_CLAIM: Claim = { number: 0, start: 0, end: 0, owner: '' };

const toText = ({ number, start, end, owner }: Claim) => `${number} ${start} ${end} ${owner}`;

function fromText(text: string | undefined): Claim | undefined {
  const [number, start, end, owner] = text?.split(' ') ?? [];
  return owner ? { number: Number(number), start: Number(start), end: Number(end), owner } : undefined;
}

/** One worker's way of claiming from one queue entry. */
export class Claimer {
  private latest = NO_CLAIM;

  constructor(
    private readonly paths: PoolPaths,
    private readonly entry: { number: number; size: number },
    private readonly owner: string,
    private readonly links: Links = realLinks,
  ) {}

  get isExhausted(): boolean {
    return this.latest.end >= this.entry.size;
  }

  /** Undefined when nothing is left, or when the file system will not yet show who was quicker. */
  claimNext(sizeFor: (left: number) => number): Claim | undefined {
    const { paths, entry, owner, links } = this;
    // The hint spares a search of the chain. It may be old, but it never names a claim that was not made.
    const hinted = fromText(links.read(paths.latestClaim(entry.number)));
    if (hinted && hinted.number > this.latest.number) this.latest = hinted;
    while (!this.isExhausted) {
      const { number, end: start } = this.latest;
      const claim = {
        number: number + 1,
        start,
        end: Math.min(entry.size, start + sizeFor(entry.size - start)),
        owner,
      };
      const holder = this.create(claim);
      if (!holder) return undefined;
      this.latest = holder;
      if (holder.owner === owner) {
        links.replace(paths.latestClaim(entry.number), toText(holder), owner);
        return holder;
      }
      this.skipAhead();
    }
    return undefined;
  }

  /** Whether anything is left, by the latest news. */
  hasUnclaimed(): boolean {
    for (let next; !this.isExhausted && (next = this.read(this.latest.number + 1));) this.latest = next;
    return !this.isExhausted;
  }

  isClaimedAt(position: number): boolean {
    return this.read(position + 1) !== undefined;
  }

  /** For a queue entry whose commands are claimed singly. */
  claimAt(position: number): boolean {
    const { owner } = this;
    return this.create({ number: position + 1, start: position, end: position + 1, owner })?.owner === owner;
  }

  /** Gives the claim that has this number now. NFS may repeat a request, and then say that our own link exists. */
  private create(claim: Claim): Claim | undefined {
    const path = this.paths.claim(this.entry.number, claim.number);
    if (this.links.create(path, toText(claim))) return claim;
    return fromText(this.links.read(path) ?? this.links.read(path, true));
  }

  private read(number: number): Claim | undefined {
    return fromText(this.links.read(this.paths.claim(this.entry.number, number), true));
  }

  /** Finds the end of the chain by doubling its step. */
  private skipAhead(): void {
    for (let step = 1; step >= 1;) {
      const claim = fromText(this.links.read(this.paths.claim(this.entry.number, this.latest.number + step)));
      if (claim) this.latest = claim;
      step = claim ? step * 2 : Math.floor(step / 4);
    }
  }
}

/** Every claim of a pool, with the number of its queue entry. */
export function readClaims(paths: PoolPaths): [entry: number, claim: Claim][] {
  const files = listFolder(paths.claims).flatMap((folder) =>
    listFolder(`${paths.claims}/${folder}`).map((name) => `${paths.claims}/${folder}/${name}`),
  );
  return files.flatMap((path): [number, Claim][] => {
    const [, entry] = /^(\d+)\.\d+$/.exec(basename(path)) ?? [];
    const claim = entry ? fromText(realLinks.read(path)) : undefined;
    return claim ? [[Number(entry), claim]] : [];
  });
}
