// What `update` would find for a run, for the verbs that only ask. Nothing is written, and the user is told nothing.
import { resolve } from 'node:path';
import { InputError } from '../../common/errors.js';
import type { Run } from '../../record/formats/run.js';
import { exists } from '../../record/shared-files.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import { observe } from '../observe/snapshot.js';
import { movedTo, workingDirectoryOf } from '../prepare/moved-run.js';
import { infileSource } from '../prepare/read-plan.js';
import type { Session } from '../session.js';
import { projectOf, readPast } from './past.js';
import { type Change, planChange } from './plan-change.js';
import { readEdit } from './read-again.js';

/** A run whose infile is gone is held against its own plan. Throws if `update` would. */
export function previewUpdate(opened: Run, session: Session): Promise<Change> {
  return session.quietly(session.signal, async (quiet) => {
    const cwd = workingDirectoryOf(opened, process.cwd());
    const run = cwd === opened.manifest.cwd ? opened : movedTo(cwd, opened);
    const { infile, infileDigest } = run.manifest;
    const path = resolve(cwd, infile);
    const source = infileDigest && exists(path) ? infileSource(path, infile) : undefined;
    const snapshot = await observe(run, quiet);
    const project = { ...projectOf(snapshot, true), otherRunsFor: 'update' } as const;
    const past = await readPast(project, snapshot, quiet);
    const diagnostics: Diagnostics = { errors: [], warnings: [] };
    const request = { run, source, invocation: { given: { submit: false }, origins: {} }, update: {} };
    const edit = await readEdit(request, { project, snapshot, history: past.history }, diagnostics, quiet);
    if (diagnostics.errors.length > 0) throw new InputError(diagnostics.errors);
    return planChange(edit, past, quiet.signal);
  });
}
