// Which of a failed command's last lines tells why it failed. The very last is often only advice or a stack frame.

const LONGEST = 240;
const LINES_LOOKED_AT = 200;
/** Advice may follow the line that names an error. */
const MOST_LINES_OF_ADVICE = 8;

/** Python and Java, R, Go, C++ and Rust, htslib, and C's assert. */
const NAMES_AN_ERROR =
  /^(?:Exception in thread |Caused by: |[\w.$]*(?:Error|Exception|Interrupt)(?::|$)|Error in |panic: |terminate called after throwing |thread .* panicked|\[E::)|Assertion .* failed/;
const SOUNDS_BAD =
  /(?<![a-z_])(?:error|fail(?:ed|ure)?|fatal|cannot|can't|could not|unable|not found|no such|denied|invalid|missing|segmentation fault|killed|division by|unbound|out of memory|no space)(?![a-z_])/i;
const SAYS_NOTHING =
  /^\s|^(?:Execution halted|Traceback |Calls: |In addition: |Warning|srun: (?!error: Unable to create step)|slurmstepd|\[[\d-]+T[\d:.]+\] error: |make(?:\[\d+\])?: \*\*\*|Node\.js v|[\]}]$|[-=*]+$)|: line \d+: +\d+ Aborted/;

/** Open MPI sets each of its notices between two of these. */
const MPI_RULE = '-'.repeat(74);
/** These notices follow the failure of a rank, whose own message tells more. */
const MPI_AFTERMATH =
  /^(?:Primary job +terminated|(?:mpirun|mpiexec|prterun) (?:detected|has exited)|MPI_ABORT was)/;

/** With `onlyErrors`, a last line that seems to be ordinary output is not given. */
export function errorLine(printed: string[], onlyErrors: boolean): string | undefined {
  const lines = printed.slice(-LINES_LOOKED_AT);
  // R breaks a long message after the name of the call, and C++ gives its message on the next line.
  const joined = lines.map((line, at) =>
    /^Error.*:$/.test(line) || /^\s+what\(\):/.test(lines[at + 1] ?? '')
      ? `${line} ${lines[at + 1]?.trim() ?? ''}`
      : line,
  );
  const folded = withNoticesFolded(joined);
  const candidates = folded.filter((line) => !SAYS_NOTHING.test(line));
  const lastBad = candidates.findLastIndex((line) => NAMES_AN_ERROR.test(line) || SOUNDS_BAD.test(line));
  const named = candidates
    .slice(Math.max(0, lastBad - MOST_LINES_OF_ADVICE), lastBad + 1)
    .findLast((line) => NAMES_AN_ERROR.test(line));
  const line =
    named ?? candidates[lastBad] ?? (onlyErrors ? undefined : (candidates.at(-1) ?? folded.at(-1)));
  return line?.trim().replace(/\s+/g, ' ').slice(0, LONGEST);
}

/** Leaves only the first sentence of each of Open MPI's notices. The rest is advice, full of words that sound bad. */
function withNoticesFolded(lines: string[]): string[] {
  const pieces = lines.join('\n').replaceAll('\0', '').split(MPI_RULE);
  return pieces.flatMap((piece, at) => {
    if (at % 2 === 0 || at === pieces.length - 1) return piece.split('\n').filter(Boolean);
    const [sentence = ''] = piece
      .trim()
      .replace(/\s+/g, ' ')
      .split(/(?<=[.:]) /);
    return MPI_AFTERMATH.test(sentence) ? [] : sentence;
  });
}
