import { isUtf8 } from 'node:buffer';
import { createReadStream, readFileSync, statSync } from 'node:fs';
import { describeFileError, InputError } from './errors.js';

export const MAX_FILE_BYTES = 500 * 1024 ** 2;

/** These stand for a file's name, in messages and in the record. */
export const STDIN = 'stdin';
export const ONE_LINER = 'command line';

/** A one-liner has no infile for `update` or `resume --infile` to read. */
export const REPEAT_ONE_LINER = 'give the command again, which starts a new run';

/** Reads a user's file (`-` is standard input), however it was saved, as text with `\n` line ends. */
export async function readTextFile(path: string, what: string, name = path): Promise<string> {
  const bytes = await readAll(path).catch((error: unknown) => {
    throw new InputError({ message: `cannot read the ${what} ${name}: ${describeFileError(error)}` });
  });
  return decodeText(bytes, sourceName(name));
}

async function readAll(path: string): Promise<Buffer> {
  if (path === '-') return readStream(process.stdin);
  const stats = statSync(path);
  if (!stats.isFile()) return readStream(createReadStream(path));
  requireWithinLimit(stats.size);
  return readFileSync(path);
}

async function readStream(stream: AsyncIterable<Buffer>): Promise<Buffer> {
  const parts: Buffer[] = [];
  let size = 0;
  for await (const part of stream) {
    parts.push(part);
    size += part.length;
    requireWithinLimit(size);
  }
  return Buffer.concat(parts);
}

function requireWithinLimit(size: number): void {
  if (size > MAX_FILE_BYTES) throw new Error('it is larger than the limit of 500 MiB');
}

export function sourceName(path: string): string {
  return path === '-' ? STDIN : path;
}

export function decodeText(bytes: Buffer, source: string): string {
  const encoding = utf16Encoding(bytes);
  if (!encoding && !isUtf8(bytes)) throw notUtf8(bytes, source);
  const text = cleanText(encoding ? decodeUtf16(bytes, encoding, source) : bytes.toString());
  const nul = text.indexOf('\0');
  if (nul < 0) return text;
  throw new InputError({
    place: { source, line: text.slice(0, nul).split('\n').length },
    message: 'this line has a NUL byte, so the file is not plain text',
    mend: source === STDIN ? 'Give one item a line, with no -print0 or -z.' : 'Save it as UTF-8 text.',
  });
}

/** Files joined with `cat` have a byte-order mark at the start of each part. */
export function cleanText(text: string): string {
  const lineEnd = text.trimEnd().includes('\n') ? /\r+(?:\n|$)/g : /\r\n?/g;
  return text.replace(lineEnd, '\n').replace(/^\uFEFF+/gm, '');
}

function utf16Encoding([a, b, c, d]: Buffer): string | undefined {
  if ((a === 0xff && b === 0xfe) || (a && b === 0 && c && d === 0)) return 'utf-16le';
  if ((a === 0xfe && b === 0xff) || (a === 0 && b && c === 0 && d)) return 'utf-16be';
  return undefined;
}

function decodeUtf16(bytes: Buffer, encoding: string, source: string): string {
  try {
    return new TextDecoder(encoding, { fatal: true }).decode(bytes);
  } catch {
    throw new InputError({
      place: { source },
      message: 'the file starts as UTF-16 but does not go on that way',
      mend: 'Save it as UTF-8.',
    });
  }
}

function notUtf8(bytes: Buffer, source: string): InputError {
  const lines = bytes.toString('latin1').split('\n');
  const index = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
  const text = lines[index]?.replace(/[\x80-\xff]/g, (byte) => `\\x${byte.charCodeAt(0).toString(16)}`);
  return new InputError({
    place: { source, line: index + 1, text },
    message: 'this line has bytes that are not UTF-8',
    mend: 'Save the file as UTF-8, or convert it: iconv -f WINDOWS-1252 -t UTF-8',
  });
}

/** Whether a hint may name a run's `--infile`. A pipe can be read only once, and a one-liner has no file. */
export function canReadInfileAgain(run: { infileDigest?: string; sweeps?: { usesStdin?: true } }): boolean {
  return run.infileDigest !== undefined && !run.sweeps?.usesStdin;
}
