// Batches and groups are stored one JSON line each, beside an index of where each line starts,
// so that a worker reads its own and no other.
import { closeSync, openSync } from 'node:fs';
import { byId } from '../common/collections.js';
import { fileTrouble, RecordError } from '../common/errors.js';
import type { Values } from '../common/values.js';
import type { Batch, Command, Needs, Plan } from '../plan/types.js';
import type { CommandOptions } from '../settings/command-options.js';
import { append, replaceFile, writing } from './files.js';
import type { RunPaths } from './paths.js';
import { readBytes, readRequired } from './shared-files.js';

/** Null for the text of the command before, which a sweep repeats. */
type StoredCommand = [
  line: number,
  text: string | null,
  options?: CommandOptions | null,
  needs?: Needs | null,
  values?: Values,
];
type StoredBatch = [stage: number, firstCommand: number, commands: StoredCommand[]];
export type GroupMember = [batch: number, command: number];

const OFFSET_BYTES = 6;

export function writePlanFiles(paths: RunPaths, plan: Plan): void {
  writeIndexed(paths.batches, plan.batches, ({ stage, commands: { first, count } }): StoredBatch => {
    const commands = plan.commands.slice(first - 1, first - 1 + count);
    return [
      stage,
      first,
      commands.map(({ line, text, options, needs, values }, index): StoredCommand => {
        if (values) return [line, commands[index - 1]?.text === text ? null : text, options, needs, values];
        return needs ? [line, text, options, needs] : options ? [line, text, options] : [line, text];
      }),
    ];
  });
  writeIndexed(paths.groups, plan.groups, (ids) =>
    ids.map((id): GroupMember => [byId(plan.commands, id).batch, id]),
  );
}

export function readPlanFiles(paths: RunPaths): Pick<Plan, 'batches' | 'commands' | 'groups'> {
  const commands: Command[] = [];
  const batches = readAll<StoredBatch>(paths.batches).map((stored, index): Batch => {
    for (const command of unpack(stored, index + 1)) commands.push(command);
    return { id: index + 1, stage: stored[0], commands: { first: stored[1], count: stored[2].length } };
  });
  const groups = readAll<GroupMember[]>(paths.groups).map((members) => members.map(([, command]) => command));
  return { batches, commands, groups };
}

export function readBatchCommands(paths: RunPaths, batch: number): Command[] {
  return unpack(readOne(paths.batches, batch) as StoredBatch, batch);
}

export function readGroup(paths: RunPaths, group: number): GroupMember[] {
  return readOne(paths.groups, group) as GroupMember[];
}

function unpack([stage, first, commands]: StoredBatch, batch: number): Command[] {
  let previous = '';
  return commands.map(([line, text, options, needs, values], index) => ({
    id: first + index,
    line,
    text: (previous = text ?? previous),
    stage,
    batch,
    options: options ?? undefined,
    needs: needs ?? undefined,
    values,
  }));
}

function writeIndexed<T>(base: string, items: T[], pack: (item: T) => unknown): void {
  const path = `${base}.jsonl`;
  const fd = writing(path, () => openSync(path, 'w'));
  const index = Buffer.alloc((items.length + 1) * OFFSET_BYTES);
  let offset = 0;
  let pending = '';
  items.forEach((item, position) => {
    const line = `${JSON.stringify(pack(item))}\n`;
    offset += Buffer.byteLength(line);
    index.writeUIntBE(offset, (position + 1) * OFFSET_BYTES, OFFSET_BYTES);
    pending += line;
    if (pending.length < 1 << 20 && position < items.length - 1) return;
    append(fd, path, pending);
    pending = '';
  });
  writing(path, () => {
    closeSync(fd);
  });
  replaceFile(`${base}.index`, index);
}

function readOne(base: string, id: number): unknown {
  return reading(base, (): unknown => {
    const offsets = readPart(`${base}.index`, (id - 1) * OFFSET_BYTES, 2 * OFFSET_BYTES);
    const [start, end] = [
      offsets.readUIntBE(0, OFFSET_BYTES),
      offsets.readUIntBE(OFFSET_BYTES, OFFSET_BYTES),
    ];
    return JSON.parse(readPart(`${base}.jsonl`, start, end - start).toString());
  });
}

function readPart(path: string, start: number, length: number): Buffer {
  return readBytes(path, start, length) ?? readRequired(path).subarray(start, start + length);
}

function readAll<T>(base: string): T[] {
  return reading(base, () => {
    const bytes = readRequired(`${base}.jsonl`);
    const index = readRequired(`${base}.index`);
    const offset = (position: number) => index.readUIntBE(position * OFFSET_BYTES, OFFSET_BYTES);
    const length = index.length / OFFSET_BYTES - 1;
    return Array.from(
      { length },
      (_, at) => JSON.parse(bytes.toString('utf8', offset(at), offset(at + 1))) as T,
    );
  });
}

function reading<T>(base: string, read: () => T): T {
  try {
    return read();
  } catch (error) {
    if (error instanceof RecordError) throw error;
    throw new RecordError(`cannot read the plan in ${base}.jsonl: ${fileTrouble(error)}`);
  }
}
