// A glob for each row of a sheet must not look at every file for every row.
import { entryOf } from '../common/collections.js';
import { literalRunsOf } from './patterns.js';

const PIECE = 3;
/** Building the index costs about as much as this many looks at every name. */
const LOOKS_WITHOUT_INDEX = 20;

export class NameIndex {
  /** The names that hold each piece of three characters. */
  private byPiece?: Map<string, string[]>;
  private looks = 0;

  constructor(private readonly names: string[]) {}

  /** Includes all that match the pattern. */
  candidatesFor(pattern: string): string[] {
    if (++this.looks <= LOOKS_WITHOUT_INDEX) return this.names;
    const byPiece = (this.byPiece ??= this.build());
    return literalRunsOf(pattern)
      .flatMap(piecesOf)
      .map((piece) => byPiece.get(piece) ?? [])
      .reduce((fewest, names) => (names.length < fewest.length ? names : fewest), this.names);
  }

  private build(): Map<string, string[]> {
    const byPiece = new Map<string, string[]>();
    for (const name of this.names) {
      for (const piece of new Set(piecesOf(name))) entryOf(byPiece, piece, () => []).push(name);
    }
    return byPiece;
  }
}

function piecesOf(text: string): string[] {
  return Array.from({ length: text.length - PIECE + 1 }, (_, at) => text.slice(at, at + PIECE));
}
