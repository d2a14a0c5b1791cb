// The plan's batches and groups on disk. A worker reads only those that it needs.
import type { WithAssignments } from '../../common/assignments.js';
import { byId } from '../../common/collections.js';
import type { Values } from '../../common/values.js';
import type { Batch, Command, Needs, Plan } from '../../plan/types.js';
import type { CommandOptions } from '../../settings/command-options.js';
import { IndexedLines } from './indexed-lines.js';
import type { RunPaths } from '../paths.js';

/** A null text stands for the text and assignments of the command before, which a sweep repeats. */
type StoredCommand = [
  line: number,
  text: string | null,
  options?: CommandOptions | null,
  needs?: Needs | null,
  values?: Values | null,
  assignments?: string[],
];
type StoredBatch = [stage: number, firstCommand: number, commands: StoredCommand[]];
type GroupMember = [batch: number, command: number];

/** How many of each a plan has. */
export interface PlanSize {
  batches: number;
  /** Formats 1 and 2 do not say. */
  groups?: number;
}

const BATCHES_KEPT = 8;

/** Writes what the plan has beyond `written`. */
export function writePlanFiles(paths: RunPaths, plan: Plan, written = { batches: 0, groups: 0 }): void {
  const pack = ({ stage, commands: { first, count } }: Batch): StoredBatch => {
    const commands = plan.commands.slice(first - 1, first - 1 + count);
    const stored = commands.map(
      ({ line, text, assignments, options, needs, values }, index): StoredCommand => {
        const isRepeat = values && commands[index - 1]?.text === text;
        if (assignments && !isRepeat) return [line, text, options, needs, values, assignments];
        if (values) return [line, isRepeat ? null : text, options, needs, values];
        return needs ? [line, text, options, needs] : options ? [line, text, options] : [line, text];
      },
    );
    return [stage, first, stored];
  };
  new IndexedLines(paths.batches).write(written.batches, plan.batches.slice(written.batches), pack);
  new IndexedLines(paths.groups).write(written.groups, plan.groups.slice(written.groups), (ids) =>
    ids.map((id): GroupMember => [byId(plan.commands, id).batch, id]),
  );
}

export function readPlanFiles(
  paths: RunPaths,
  size: PlanSize,
): Pick<Plan, 'batches' | 'commands' | 'groups'> {
  const commands: Command[] = [];
  const batches = new IndexedLines<StoredBatch>(paths.batches)
    .readAll(size.batches)
    .map((stored, index): Batch => {
      for (const command of unpack(stored, index + 1)) commands.push(command);
      return { id: index + 1, stage: stored[0], commands: { first: stored[1], count: stored[2].length } };
    });
  const groups = new IndexedLines<GroupMember[]>(paths.groups).readAll(size.groups);
  return { batches, commands, groups: groups.map((members) => members.map(([, command]) => command)) };
}

/** Reads single commands, batches and groups. */
export class PlanReader {
  private batches!: IndexedLines<StoredBatch>;
  private groups!: IndexedLines<GroupMember[]>;
  /** The last is the latest to be read. */
  private recent: Command[][] = [];

  constructor(private readonly paths: RunPaths) {
    this.reopen();
  }

  /** For when the plan has grown. */
  reopen(): void {
    [this.batches, this.groups] = [new IndexedLines(this.paths.batches), new IndexedLines(this.paths.groups)];
    this.recent = [];
  }

  batch(id: number): Command[] {
    const known = this.recent.find(([first]) => first?.batch === id);
    if (known) return known;
    const commands = unpack(this.batches.readRequired(id), id);
    this.recent = [...this.recent.slice(1 - BATCHES_KEPT), commands];
    return commands;
  }

  group(id: number): number[] {
    return this.groups.readRequired(id).map(([, command]) => command);
  }

  command(id: number): Command {
    const within = (commands: Command[]) => commands[id - byId(commands, 1).id];
    for (const commands of this.recent) {
      const known = within(commands);
      if (known) return known;
    }
    // Batches are mostly of one size, so where it should be is a better guess than the middle.
    let near = this.recent.at(-1) ?? this.batch(1);
    for (let [low, high, tries] = [1, id, 0]; ; tries++) {
      const { id: first, batch } = byId(near, 1);
      const command = within(near);
      if (command) return command;
      if (id < first) high = Math.min(high, batch - 1);
      else low = Math.max(low, batch + 1);
      const guess = tries < 2 ? batch + Math.floor((id - first) / near.length) : (low + high) >> 1;
      const next = Math.max(low, Math.min(high, guess));
      if (next > low && !this.batches.read(next)) high = next - 1;
      else near = this.batch(next);
    }
  }
}

function unpack([stage, first, commands]: StoredBatch, batch: number): Command[] {
  let written: WithAssignments = { text: '' };
  return commands.map(([line, text, options, needs, values, assignments], index) => {
    if (text !== null) written = { text, assignments };
    const command: Command = {
      id: first + index,
      line,
      text: written.text,
      stage,
      batch,
      options: options ?? undefined,
      needs: needs ?? undefined,
      values: values ?? undefined,
    };
    if (written.assignments) command.assignments = written.assignments;
    return command;
  });
}
