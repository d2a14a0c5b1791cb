// Reads the late lists of a run whose producers have succeeded.

import { asWritten } from '../../common/assignments.js';
import { checksumOf } from '../../common/checksums.js';
import { byId, groupBy, sum, unique } from '../../common/collections.js';
import { InputError, oneLine } from '../../common/errors.js';
import { breather } from '../../common/time.js';
import { withListsRead } from '../../plan/outline.js';
import { type CommandDraft, type LateList, type StageDraft, STOPPED_RESULT } from '../../plan/types.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Given } from '../../settings/table.js';
import { baseOf, commandsFor, directivesOf, namesUsedBy } from './commands.js';
import { DeclaredOutputs, type Finder } from './declared-outputs.js';
import { Globs } from './globs.js';
import { areAllStopped, type Products } from './late.js';
import { SourceReader } from './sources.js';
import { StandardInput } from './standard-input.js';
import { type Shared, Sweep } from './sweep.js';
import { validateSweptCommand } from './warnings.js';

export interface ListReading {
  infile: string;
  /** The directory of submission. */
  cwd: string;
  products: Products;
  signal: AbortSignal;
  /** Gives what to note of a list that cannot be read. */
  onFailure: (message: string) => LateList['failure'];
}

/** Changes the stages in place, and gives the lists that it has read. One that has a failure is left alone. */
export async function readLists(stages: StageDraft[], reading: ListReading): Promise<LateList[]> {
  const { cwd, products, signal, onFailure } = reading;
  const outputs = new DeclaredOutputs(stages, cwd);
  const size = { count: sum(stages, ({ commands }) => withListsRead(commands).length), characters: 0 };
  const read: LateList[] = [];
  for (const stage of outputs.stagesInOrder.filter(({ hasLists }) => hasLists)) {
    const placeholders = withListsRead(stage.commands).flatMap((command) =>
      command.list && !command.list.failure ? { ...command, list: command.list } : [],
    );
    for (const [line, alike] of groupBy(placeholders, (command) => command.line)) {
      const first = byId(alike, 1);
      const { written, lines } = first.list;
      const directives = directivesOf(written, stage.layer.given);
      const find = outputs.before(stage, line, () => stage.commands);
      const reader = new SourceReader(
        new Set(namesUsedBy({ ...written, text: asWritten(first) }, directives, lines)),
        new StandardInput('it is gone by the time that a late list is read'),
      );
      const shared = {
        cwd,
        products,
        reader,
        size,
        globs: new Globs(),
        sources: new Map(),
        breathe: breather(signal),
      };
      for (const placeholder of alike) {
        const { list } = placeholder;
        try {
          await readList(placeholder, { given: stage.layer.given, directives, find }, shared, reading);
          if (list.reading) read.push(list);
        } catch (error) {
          if (!(error instanceof InputError)) throw error;
          list.failure = onFailure(error.message);
        }
      }
    }
  }
  return read;
}

async function readList(
  placeholder: CommandDraft & { list: LateList },
  { given, directives, find }: { given: Given; directives: string; find?: Finder },
  shared: Omit<Shared, 'diagnostics'>,
  { infile, products }: ListReading,
): Promise<void> {
  const { line, values = {}, list, startsBatch, rerun, wanted, producerLines = [] } = placeholder;
  const { lines, written, environment } = list;
  const [text, { definitions }] = [asWritten(placeholder), written];
  const diagnostics: Diagnostics = { errors: [], warnings: [] };
  const setting = {
    line,
    base: baseOf(written, given),
    given,
    find,
    definitions,
    from: { values, environment },
  };
  const sweep = new Sweep(lines, setting, { ...shared, diagnostics });
  const all = await sweep.combine();
  const { unread } = all[0] ?? {};
  if (unread && unread.lines[0] === lines[0]) {
    [list.name, list.producers] = [unread.wait.list, unread.wait.producers];
    if (!areAllStopped(list.producers, products)) return;
    const results = checksumOf(list.producers.map(() => STOPPED_RESULT));
    list.reading = { commands: [], results, leftOut: [[values]], remarks: [] };
    return;
  }
  const place = { source: infile, line, text };
  if (!unread) {
    validateSweptCommand(
      { place, directives, given, definitions, known: Object.keys(values) },
      [...sweep.used],
      diagnostics,
    );
  }
  if (all.length === 0) {
    diagnostics.warnings.push({ place, message: `the list ${list.name} is empty, so it makes no command` });
  }
  const commands = await commandsFor(
    { line, text, startsBatch, ...written },
    all,
    { given, environment },
    shared.breathe,
  );
  list.producers = unique([...sweep.used].flatMap(({ producers = [] }) => producers));
  const allLines = unique([
    ...producerLines,
    ...list.producers.flatMap((each) => [each.line, ...(each.producerLines ?? [])]),
  ]);
  for (const command of commands) Object.assign(command, { rerun, wanted, producerLines: allLines });
  list.reading = {
    commands,
    results: checksumOf(list.producers.map((producer) => products.resultOf(producer))),
    // What follows an empty list must not wait for other samples' commands instead.
    leftOut:
      all.length === 0
        ? [[values]]
        : sweep.leftOut().map((rows) => rows.map((row) => ({ ...values, ...row }))),
    remarks: diagnostics.warnings.map(oneLine),
  };
}
