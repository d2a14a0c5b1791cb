// A scheduler that behaves as Slurm does, and the tasks that it runs.
import { Process } from './process.js';

const KILL_WAIT_MS = 30_000;
const CANCEL_LINES = { cancelled: '', walltime: 'DUE TO TIME LIMIT ', requeue: 'DUE TO JOB REQUEUE ' };

export class Scheduler {
  jobs = [];
  /** How likely it is to lose a request or a reply. */
  lossRate = 0;

  constructor(world) {
    this.world = world;
    const tick = () => (this.#schedule(), world.clock.after(1000, tick));
    tick();
  }

  get tasks() {
    return this.jobs.flatMap(({ tasks }) => tasks);
  }

  losesMessage() {
    return this.lossRate > 0 && this.world.chance.of(this.lossRate);
  }

  submit(request) {
    const script = this.world.server.get(request.script).data.toString();
    const [, program, ...args] = / (worker|follow-up)\.cjs (\S+) (\d+)/.exec(script);
    const job = { id: String(100 + this.jobs.length), request, program, args };
    job.tasks = Array.from(
      { length: request.array?.count ?? 1 },
      (_, index) => new Task(this.world, job, index),
    );
    this.jobs.push(job);
    const names = (parents) => parents.map(({ id }) => id).join();
    this.world.log(
      `job ${job.id} is ${request.name}, afterok ${names(request.afterok)}, afterany ${names(request.afterany)}`,
    );
    return { outcome: 'queued', receipt: { id: job.id } };
  }

  query(asked) {
    const { clock, hasAccounting } = this.world;
    const isKnown = ({ report }) => hasAccounting || !(report.endedAt < clock.now - 300_000);
    return new Map(
      asked.flatMap(({ number, receipt, script }) => {
        const job = this.jobs.find(({ id, request }) =>
          receipt ? id === receipt.id : request.script === script,
        );
        const tasks = job?.tasks.filter(isKnown).map(({ index, report }) => [index, { ...report }]) ?? [];
        return tasks.length > 0 ? [[number, { receipt: { id: job.id }, tasks: new Map(tasks) }]] : [];
      }),
    );
  }

  cancel(ids, only) {
    for (const task of this.tasks.filter(({ id, job }) => ids.includes(id) || ids.includes(job.id))) {
      if (!only || task.report.phase === 'pending') task.stop('cancelled');
    }
  }

  #schedule() {
    const tasksOf = ({ id, index }) =>
      this.jobs.find((job) => job.id === id).tasks.filter((task) => (index ?? task.index) === task.index);
    for (const task of this.tasks) {
      if (task.report.phase !== 'pending' || task.notBefore > this.world.clock.now) continue;
      const { afterok, afterany, settings } = task.job.request;
      const [vital, others] = [afterok.flatMap(tasksOf), afterany.flatMap(tasksOf)];
      const hasEnded = ({ report }) => report.phase === 'ended';
      if (task.ignoresParents) task.start();
      else if (vital.some((parent) => hasEnded(parent) && !parent.report.completed)) {
        if (settings.kill_on_invalid_dep) task.stop('dependency');
        else task.report.ending = 'dependency';
      } else if ([...vital, ...others].every(hasEnded)) task.start();
    }
  }
}

class Task {
  processes = new Set();
  executions = [];
  memoryKills = 0;

  constructor(world, job, index) {
    Object.assign(this, { world, job, index, id: job.request.array ? `${job.id}_${index}` : job.id });
    this.#queue((job.request.delaySeconds ?? 0) * 1000);
  }

  get running() {
    return this.executions.filter(({ ended }) => ended === undefined);
  }

  start() {
    const { world, job, index } = this;
    Object.assign(this, {
      host: world.chance.pick(world.nodes),
      report: { phase: 'running' },
      memoryKills: 0,
    });
    Object.assign(this, { executions: [], cause: undefined });
    this.#print('');
    const options =
      job.program === 'worker'
        ? ['--id', this.id, ...(job.request.array ? ['--index', `${index}`] : [])]
        : [];
    this.main = new Process(world, this.host, job.program, [...job.args, ...options], this).start();
    world.log(`${this.main} starts`);
    this.main.on('ended', (status) => this.#windUp(status));
  }

  execute(process, invocation) {
    let finish;
    const exit = new Promise((resolve) => (finish = process.expect(resolve)));
    const execution = this.world.user.referee.begin(invocation, this, finish);
    this.executions.push(execution);
    return { execution, exit };
  }

  /** Slurm sends SIGCONT to all of a job's processes, and then SIGTERM to each in any order. */
  stop(cause) {
    const { clock, chance } = this.world;
    const { main, report } = this;
    if (report.phase === 'pending' && cause !== 'requeue') {
      this.report = { phase: 'ended', ending: cause, endedAt: clock.now };
    }
    if (report.phase !== 'running') return;
    Object.assign(this, { cause, report: { phase: 'ending' } });
    this.#print(`slurmstepd: error: *** JOB ${this.id} ON n CANCELLED AT noon ${CANCEL_LINES[cause]}***\n`);
    for (const process of this.processes) process.frozenUntil = 0;
    main.signal('SIGCONT');
    // Simulated code takes no time, but a real worker that has yet to load starts no command within a millisecond.
    const hasLoaded = main.listenerCount('SIGCONT') > 0;
    clock.after(1, () => hasLoaded && this.running.forEach((execution) => execution.terminate()));
    clock.after(chance.between(0, 3000), () => main.signal('SIGTERM'));
    clock.after(KILL_WAIT_MS, () => main.end(137));
  }

  #windUp(status) {
    const { clock, chance } = this.world;
    for (const execution of this.running) execution.kill();
    for (const process of this.processes) process.end(137);
    this.processes.clear();
    const lostNode = this.cause === 'node_failure';
    if (this.memoryKills > 0 && !lostNode) {
      this.#print(`slurmstepd: error: Detected ${this.memoryKills} oom_kill events in StepId=1.batch.\n`);
    }
    const ending = this.cause ?? (this.memoryKills > 0 ? 'out_of_memory' : undefined);
    // It takes a while to miss a node.
    if (!lostNode) this.report = { phase: 'ending' };
    clock.after(lostNode ? 40_000 : chance.between(0, 2000), () => {
      if (ending === 'requeue' || (lostNode && chance.of(0.5))) this.#queue(0);
      else this.report = { phase: 'ended', ending, completed: status === 0 && !ending, endedAt: clock.now };
    });
  }

  #queue(delayMs) {
    const { clock, chance } = this.world;
    this.report = { phase: 'pending', waitReason: 'None' };
    this.notBefore = clock.now + delayMs + chance.between(0, chance.of(0.15) ? 45_000 : 2000);
  }

  #print(text) {
    const { output, array } = this.job.request;
    const path = array ? `${output}/${this.index}.log` : output;
    const { nfs } = this.world.schedulerHost;
    nfs.losePower();
    const file = nfs.server.get(path) ?? nfs.create(path, { type: 'file', data: Buffer.alloc(0) });
    nfs.store(file, Buffer.concat([file.data, Buffer.from(text)]));
  }
}
