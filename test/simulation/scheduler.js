// A scheduler that behaves as Slurm does, and the tasks that it runs.
import { Process } from './process.js';

const KILL_WAIT_MS = 30_000;
/** How long it takes to miss a node. */
const MISSED_AFTER_MS = 40_000;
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
    const nodes = Number(/each-node\.sh (\d+)/.exec(script)?.[1] ?? 1);
    const job = { id: String(100 + this.jobs.length), request, program, args, nodes };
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

/** What a task has on one of its nodes: its program, the children of that, and the commands that it runs. */
class Part {
  processes = new Set();
  executions = [];
  memoryKills = 0;

  constructor(task, host, options) {
    Object.assign(this, { task, host });
    this.main = new Process(task.world, host, task.job.program, [...task.job.args, ...options], this).start();
  }

  get running() {
    return this.executions.filter(({ ended }) => ended === undefined);
  }

  execute(process, invocation) {
    let finish;
    const exit = new Promise((resolve) => (finish = process.expect(resolve)));
    const execution = this.task.world.user.referee.begin(invocation, this, finish);
    this.executions.push(execution);
    return { execution, exit };
  }

  clear() {
    for (const execution of this.running) execution.kill();
    for (const process of this.processes) process.end(137);
    this.processes.clear();
  }
}

class Task {
  parts = [];

  constructor(world, job, index) {
    Object.assign(this, { world, job, index, id: job.request.array ? `${job.id}_${index}` : job.id });
    this.#queue((job.request.delaySeconds ?? 0) * 1000);
  }

  get liveParts() {
    return this.parts.filter(({ main }) => main.isAlive);
  }

  start() {
    const { world, job, index } = this;
    Object.assign(this, { report: { phase: 'running' }, cause: undefined, status: 0 });
    this.#print(job.nodes > 1 ? 'slurmrunner: starting a worker on each node\n' : '');
    const options =
      job.program === 'worker'
        ? ['--id', this.id, ...(job.request.array ? ['--index', `${index}`] : [])]
        : [];
    const first = world.nodes.indexOf(world.chance.pick(world.nodes));
    this.parts = Array.from({ length: job.nodes }, (_, place) => {
      const host = world.nodes[(first + place) % world.nodes.length];
      return new Part(this, host, job.nodes > 1 ? [...options, '--node-index', `${place}`] : options);
    });
    for (const part of this.parts) {
      world.log(`${part.main} starts`);
      part.main.on('ended', (status) => this.#onEnd(part, status));
    }
  }

  /** Slurm sends SIGCONT to all of a job's processes, and then SIGTERM to each in any order. */
  stop(cause) {
    const { clock, chance } = this.world;
    const { report } = this;
    if (report.phase === 'pending' && cause !== 'requeue') {
      this.report = { phase: 'ended', ending: cause, endedAt: clock.now };
    }
    if (report.phase !== 'running') return;
    Object.assign(this, { cause, report: { phase: 'ending' } });
    this.#print(`slurmstepd: error: *** JOB ${this.id} ON n CANCELLED AT noon ${CANCEL_LINES[cause]}***\n`);
    for (const part of this.parts) {
      const { main } = part;
      for (const process of part.processes) process.frozenUntil = 0;
      main.signal('SIGCONT');
      // Simulated code takes no time, but a real worker that has yet to load starts no command within a millisecond.
      const hasLoaded = main.listenerCount('SIGCONT') > 0;
      clock.after(1, () => hasLoaded && part.running.forEach((execution) => execution.terminate()));
      clock.after(chance.between(0, 3000), () => main.signal('SIGTERM'));
      clock.after(KILL_WAIT_MS, () => main.end(137));
    }
  }

  /** Under `--no-kill`, a job outlives every node but that of its script. */
  loseNode(host) {
    const place = this.parts.findIndex(
      (part) => part.host === host && (part.main.isAlive || part === this.parts[0]),
    );
    if (place < 0 || this.liveParts.length === 0) return;
    this.wasDisturbed = true;
    if (place > 0) {
      this.parts[place].isLost = true;
      return;
    }
    this.cause = 'node_failure';
    const others = this.liveParts.filter((part) => part.host !== host);
    if (others.length > 0) {
      this.world.clock.after(MISSED_AFTER_MS, () => others.forEach(({ main }) => main.end(137)));
    }
  }

  #onEnd(part, status) {
    const { parts, world } = this;
    part.clear();
    this.status ||= status;
    const tell = () => {
      if (this.parts !== parts) return;
      part.isOver = true;
      const words = part.isLost ? `Node failure on ${part.host.name}` : `${part.host.name}: task 1: Killed`;
      if (parts.length > 1 && status !== 0 && this.cause !== 'node_failure') {
        this.#print(`srun: error: ${words}\n`);
      }
      if (parts.every(({ isOver }) => isOver)) this.#windUp();
    };
    if (part.isLost) world.clock.after(MISSED_AFTER_MS, tell);
    else tell();
  }

  #windUp() {
    const { clock, chance } = this.world;
    const { status } = this;
    const lostNode = this.cause === 'node_failure';
    const memoryKills = this.parts.reduce((all, part) => all + part.memoryKills, 0);
    // Kills in a step, where the workers of several nodes are, do not show in the state of the job.
    const step = this.parts.length > 1 ? '0' : 'batch';
    if (memoryKills > 0 && !lostNode) {
      this.#print(`slurmstepd: error: Detected ${memoryKills} oom_kill events in StepId=1.${step}.\n`);
    }
    const ending = this.cause ?? (memoryKills > 0 && step === 'batch' ? 'out_of_memory' : undefined);
    if (!lostNode) this.report = { phase: 'ending' };
    clock.after(lostNode ? MISSED_AFTER_MS : chance.between(0, 2000), () => {
      const completed = status === 0 && !ending && memoryKills === 0;
      if (ending === 'requeue' || (lostNode && chance.of(0.5))) this.#queue(0);
      else this.report = { phase: 'ended', ending, completed, endedAt: clock.now };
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
