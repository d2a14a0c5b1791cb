// For the tests of the observer.
import { basename } from 'node:path';
import { expect } from 'vitest';

/** Compiles a C file of the project, or a line of C, into the workspace. */
export async function compile(ws, source, output, ...flags) {
  const file = `../${basename(output)}.c`;
  if (source.endsWith('.c')) ws.copy(source, file);
  else ws.write(file, source);
  const { exitCode, stderr } = await ws.exec('cc', [file, '-o', output, ...flags]);
  expect(exitCode, stderr).toBe(0);
}

/** Each command's trace, by id, with what is stored apart from it put back. It is for a run of batches that was not edited. */
export function tracesOf(ws) {
  const journals = 'logs/latest/plan/1/journals';
  const entries = ws
    .list(journals)
    .filter((name) => name.endsWith('.jsonl'))
    .flatMap((name) => ws.read(`${journals}/${name}`).split('\n').filter(Boolean).map(JSON.parse));
  const whole = (trace) => {
    const parts = [trace.stored, trace.storedInputs].flatMap((name) =>
      name ? JSON.parse(ws.read(`logs/latest/${name}`)) : [],
    );
    const all = { ...trace };
    for (const [key, items] of parts.flatMap(Object.entries)) all[key] = [...(all[key] ?? []), ...items];
    return all;
  };
  return new Map(entries.flatMap(({ command, basis }) => (basis ? [[command, whole(basis)]] : [])));
}

/** What a dry run gives for each command that must run, or cannot be vouched for, as `cause file`, by id. */
export function findingsIn({ reasons, unknown }) {
  const words = ({ cause, file }) => [cause, file].filter(Boolean).join(' ');
  return new Map([...unknown, ...reasons].map((each) => [each.id, words(each)]));
}
