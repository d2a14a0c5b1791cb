// On every second seed of `update`, the commands are observed. A log has what the last execution in its shell did.
export class Observer {
  obstacle = simulated.world.isObserved ? undefined : 'the seed says so';

  newLog() {
    if (this.obstacle) return undefined;
    const log = {
      isUsable: true,
      variablesFor: () => ({ log }),
      take: () => ({ bytes: Buffer.concat(log.execution?.records ?? []), isIncomplete: false }),
      close() {},
    };
    return log;
  }

  close() {}
}
