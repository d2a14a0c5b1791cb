// What goes wrong on a cluster. Each is given the world, and says whether it found something to happen to.

/** A running task's part on one node. */
const runningPart = ({ scheduler, chance }, fits = () => true) =>
  chance.pick(
    scheduler.tasks.flatMap((task) => (task.report.phase === 'running' ? task.liveParts.filter(fits) : [])),
  );

const toRunningPart = (harm, fits) => (world) => {
  const part = runningPart(world, fits);
  if (!part) return undefined;
  part.task.wasDisturbed = true;
  harm(part, world);
  return part.task;
};

export const FAULTS = {
  kill: toRunningPart(({ main }) => main.end(137)),
  requeue: toRunningPart(({ task }) => task.stop('requeue')),
  walltime: toRunningPart(({ task }) => task.stop('walltime')),
  scancel: toRunningPart(({ task }) => task.stop('cancelled')),

  nodeFailure: toRunningPart(({ host }, { scheduler }) => {
    for (const task of scheduler.tasks) task.loseNode(host);
    host.losePower();
  }),

  suspension: toRunningPart(
    ({ task }, { clock, chance }) => {
      const milliseconds = chance.pick([3000, 25_000, 100_000]);
      for (const { processes, running, main } of task.liveParts) {
        for (const process of processes) process.frozenUntil = clock.now + milliseconds;
        for (const execution of running) execution.endIn(execution.due - clock.now + milliseconds);
        main.signal('SIGCONT');
      }
    },
    // Of a copy that it does not know, slurmrunner has only the heartbeat.
    ({ task }) => !task.job.isCopy,
  ),

  memoryKill(world) {
    const part = runningPart(world, ({ running }) => running.length > 0);
    if (!part) return undefined;
    const { task } = part;
    const victim = world.chance.pick(part.running);
    task.hadAKill = true;
    part.memoryKills++;
    if (task.job.isCopy) task.wasDisturbed = true;
    if (world.chance.of(0.6)) victim.lostAProcess = true;
    else victim.kill();
    victim.wasCutShort = false;
    return task;
  },

  duplicateJob({ scheduler, chance }) {
    const job = chance.pick(scheduler.jobs);
    if (!job) return undefined;
    const { id } = scheduler.submit({ ...job.request, afterok: [], afterany: [] }).receipt;
    scheduler.jobs.at(-1).isCopy = true;
    return { id: `${job.id}, as ${id}` };
  },

  earlyRelease({ scheduler, chance }) {
    const task = chance.pick(scheduler.tasks.filter(({ report }) => report.phase === 'pending'));
    return task && Object.assign(task, { ignoresParents: true });
  },

  lostMessages({ scheduler, clock, chance }) {
    scheduler.lossRate = chance.pick([0.3, 1]);
    return clock.after(chance.between(1000, 20_000), () => (scheduler.lossRate = 0));
  },

  readErrors({ chance, clock, nodes, login }) {
    const rate = chance.pick([0.02, 0.2, 0.5]);
    const hosts = chance.of(0.5) ? [login] : [login, ...nodes];
    for (const { nfs } of hosts) nfs.errorRate = rate;
    return clock.after(chance.between(5000, 60_000), () => hosts.forEach(({ nfs }) => (nfs.errorRate = 0)));
  },

  fullDisk(world) {
    for (const task of world.scheduler.tasks) task.wasDisturbed ||= task.report.phase !== 'ended';
    return (world.diskFullUntil = world.clock.now + world.chance.between(100, 5000));
  },

  stalledUser({ login, clock, chance }) {
    const process = chance.pick([...login.processes.values()]);
    return process && (process.frozenUntil = clock.now + chance.pick([10_000, 100_000]));
  },
};
