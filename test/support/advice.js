// Reads the advice that an infile gets, and follows it.

/** The reports on standard error, as { line, severity, text }. */
export function reportsIn(stderr) {
  return stderr.split(/^(?=cmds\.in:\d)/m).flatMap((text) => {
    const [, line, severity] = /^cmds\.in:(\d+): (\w+)/.exec(text) ?? [];
    return line ? { line: Number(line), severity, text } : [];
  });
}

export async function review(ws, lines, ...flags) {
  const { stderr, exitCode } = await ws.submit(lines, '--nosubmit', ...flags);
  return { exitCode, stderr, reports: reportsIn(stderr) };
}

/** The infile with every advised line pasted in. */
export function pasted(lines, reports) {
  return lines.flatMap((line, index) => {
    const text = reports.find((report) => report.line === index + 1)?.text;
    if (!text) return line;
    const block = /Write these lines in its place:\n((?: {4}.*\n?)+)/.exec(text)?.[1];
    return block?.trim().split(/\n +/) ?? /Write (#HPC.*)/.exec(text)?.[1] ?? [];
  });
}
