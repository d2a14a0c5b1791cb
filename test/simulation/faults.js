// What goes wrong on a cluster. Each is given the world, and says whether it found something to happen to.

const runningTask = ({ scheduler, chance }, fits = () => true) =>
  chance.pick(
    scheduler.tasks.filter((task) => task.report.phase === 'running' && task.main.isAlive && fits(task)),
  );

const toRunningTask = (harm, fits) => (world) => {
  const task = runningTask(world, fits);
  if (task) harm(Object.assign(task, { wasDisturbed: true }), world);
  return task;
};

export const FAULTS = {
  kill: toRunningTask((task) => task.main.end(137)),
  requeue: toRunningTask((task) => task.stop('requeue')),
  walltime: toRunningTask((task) => task.stop('walltime')),
  scancel: toRunningTask((task) => task.stop('cancelled')),

  nodeFailure: toRunningTask(({ host }, { scheduler }) => {
    const there = scheduler.tasks.filter((task) => task.host === host && task.main.isAlive);
    for (const task of there) Object.assign(task, { cause: 'node_failure', wasDisturbed: true });
    host.losePower();
  }),

  suspension: toRunningTask(
    (task, { clock, chance }) => {
      const milliseconds = chance.pick([3000, 25_000, 100_000]);
      for (const process of task.processes) process.frozenUntil = clock.now + milliseconds;
      for (const execution of task.running) execution.endIn(execution.due - clock.now + milliseconds);
      task.main.signal('SIGCONT');
    },
    // Of a copy that it does not know, slurmrunner has only the heartbeat.
    (task) => !task.job.isCopy,
  ),

  memoryKill(world) {
    const task = runningTask(world, ({ running }) => running.length > 0);
    if (!task) return undefined;
    const victim = world.chance.pick(task.running);
    task.hadAKill = true;
    task.memoryKills++;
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
