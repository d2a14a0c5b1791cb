// A plugin that appends each event of a run to a file, as one line of JSON.
//   slurmrunner --infile cmds.in --plugins json-lines-plugin.mjs
import { appendFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';

export default function onEvent(event) {
  if (event.type === 'progress') return;
  // A file for each process: appends from several nodes to one file get torn on NFS.
  const file = join(event.run, `events-${hostname()}-${process.pid}.jsonl`);
  appendFileSync(file, `${JSON.stringify({ time: new Date().toISOString(), ...event })}\n`);
}
