// Tells one set of numbers from another, in any order, at the cost of one addition for each.

const LIMIT = 2 ** 50;

export const CHECKSUM = { none: 0, both: (a: number, b: number) => (a + b) % LIMIT };

/** Without this, 1 and 4 would add up like 2 and 3. NaN stays NaN. */
export function scrambled(value: number): number {
  const mix = (bits: number) => {
    bits = Math.imul(bits ^ (bits >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return (bits ^ (bits >>> 15)) >>> 0;
  };
  const low = mix(mix(value / 2 ** 32 + 1) ^ value);
  return Number.isNaN(value) ? NaN : (mix(low + 1) >>> 14) * 2 ** 32 + low;
}

export function checksumOf(values: number[]): number {
  return values.map(scrambled).reduce(CHECKSUM.both, 0);
}
