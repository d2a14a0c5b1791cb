// Whether a folder that a command made is its alone. A shared one must stay even when it is empty, because another
// command may have just passed its `mkdir -p`.
import { dirname } from 'node:path';
import { entryOf } from '../common/collections.js';
import type { Command } from '../plan/types.js';
import type { Facts } from './facts.js';
import type { Result } from './memory.js';

export class OwnFolders {
  private users?: Map<string, Set<Command>>;

  constructor(
    private readonly facts: Facts,
    private readonly toRun: Command[],
    private readonly commandOf: (result: Result) => Command | undefined,
  ) {}

  isOnlyOf(command: Command, folder: string): boolean {
    const { matching, now } = this.facts;
    const values = Object.values(command.values ?? {}).flat();
    if (values.length > 0 && !values.some((value) => value && now.nameOf(folder).includes(value))) {
      return false;
    }
    for (const other of (this.users ??= this.findUsers()).get(folder) ?? []) {
      if (other !== command && !matching.waitsFor(other, command)) return false;
    }
    return true;
  }

  /** By folder: the commands that have written there, and the new ones that name something there. */
  private findUsers(): Map<string, Set<Command>> {
    const { matching, history, now } = this.facts;
    const users = new Map<string, Set<Command>>();
    const note = (path: string, command?: Command) => {
      for (let folder = path; command && folder !== '/' && folder !== now.cwd; folder = dirname(folder)) {
        entryOf(users, folder, () => new Set<Command>()).add(command);
      }
    };
    for (const [path, writes] of history.writes) {
      for (const { result } of writes) note(path, this.commandOf(result));
    }
    for (const command of this.toRun.filter(({ id }) => !matching.own(id)?.attempts.length)) {
      for (const { name } of now.namedBy(command, matching.settingsOf(command))) {
        note(now.pathOf(name), command);
      }
    }
    return users;
  }
}
