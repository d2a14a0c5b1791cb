// A stand-in for qsub, qstat, qselect and qdel that really runs the scripts. As OpenPBS it answers as the
// server in fixtures/openpbs-transcript.txt did; as Torque, as that product's manual says.
//   FAKE_PBS: its folder. FAKE_PBS_FLAVOR, FAKE_PBS_HISTORY, FAKE_PBS_QUOTA: the site.
//   FAKE_PBS_CPU_QUOTA: how many CPUs a user may have queued. A node has 64.
//   FAKE_PBS_LATE_OUTPUT: a job's output shows only once this file exists.
//   FAKE_PBS_WALLTIME_EXIT: the status of a job that ran out of time, where a site's differs.
//   A file N.fields in its folder holds attributes that job N shows in place of its own.
const { spawn } = require('node:child_process');
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');

const { FAKE_PBS: home, FAKE_PBS_FLAVOR, FAKE_PBS_HISTORY: history, FAKE_PBS_QUOTA: quota } = process.env;
const torque = FAKE_PBS_FLAVOR === 'torque';
const [program, ...args] = process.argv.slice(2);

const load = (name) =>
  fs.existsSync(`${home}/${name}`) ? JSON.parse(fs.readFileSync(`${home}/${name}`, 'utf8')) : undefined;
function save(name, value) {
  fs.writeFileSync(`${home}/.${process.pid}`, JSON.stringify(value));
  fs.renameSync(`${home}/.${process.pid}`, `${home}/${name}`);
}
function refuse(message, status) {
  console.error(message);
  process.exit(status);
}

const allJobs = () =>
  fs
    .readdirSync(home)
    .filter((name) => /^\d+\.job$/.test(name))
    .map(load);
const idOf = (job, index = '') => `${job.number}${job.array ? `[${index}]` : ''}.pbshost`;
const isDeleted = (job, index) => load(`${job.number}.deleted`) ?? load(`${job.number}.${index}.deleted`);
const taskOf = (job, index) =>
  load(`${job.number}.${index}`) ??
  (isDeleted(job, index) ? { state: 'F' } : { state: job.depend.length > 0 || job.held ? 'H' : 'Q' });
const hasEnded = (job) => job.indices.every((index) => taskOf(job, index).state === 'F');
const isKnown = (job) => job && (history || !hasEnded(job));
/** OpenPBS gives an array the status of the subjob that ended last. */
const exitOf = (job) =>
  job.indices
    .map((index) => taskOf(job, index))
    .sort((a, b) => (torque ? Number(a.exit !== 0) - Number(b.exit !== 0) : a.time - b.time))
    .at(-1).exit;

function qsub() {
  if (args[0] === '--version') {
    return torque ? console.error('Version: 6.1.3\nCommit: abc') : console.log('pbs_version = 23.06.06');
  }
  const script = fs.readFileSync(args.at(-1), 'utf8');
  const directives = [...script.matchAll(/^#PBS (.*)/gm)].flatMap(([, line]) =>
    line.match(/(?:"[^"]*"|\\.|\S)+/g),
  );
  const words = [...directives.map((word) => word.replace(/"([^"]*)"|\\(.)/g, '$1$2')), ...args.slice(0, -1)];
  const option = (flag) => words.flatMap((word, at) => (word === flag ? words[at + 1] : []));

  if (option(torque ? '-J' : '-t').length > 0) refuse('qsub: invalid option', 2);
  const range = option(torque ? '-t' : '-J').at(-1);
  const [, first = 0, last = 0, throttle] = /^(\d+)-(\d+)(?:%(\d+))?$/.exec(range) ?? [];
  if (range && !torque && Number(last) <= Number(first)) {
    refuse('qsub: illegal -J value\nusage: qsub [-a date_time]', 2);
  }
  if (/[^\w.+-]/.test(option('-N').at(-1))) refuse('qsub: illegal -N value', 2);
  if (option('-q').some((queue) => queue !== 'workq')) refuse('qsub: Unknown queue', 170);
  const resources = option('-l').join(',');
  if (
    /mem=(?!\d+[kmg]b)|walltime=(?![\d:]+(,|$))/.test(resources) ||
    resources.includes(torque ? 'select=' : 'ppn=')
  ) {
    refuse('qsub: Illegal attribute or resource value', 166);
  }
  const depend = (option('-W').at(-1)?.replace('depend=', '').split(',') ?? []).flatMap((part) =>
    part
      .split(':')
      .slice(1)
      .map((id) => ({ type: part.split(':')[0], id })),
  );
  if (
    depend.some(({ type, id }) => /\[\d/.test(id) || type.endsWith('array') !== (torque && id.includes('[]')))
  ) {
    refuse('qsub: illegal -W value', 2);
  }

  const indices = Array.from({ length: last - first + 1 }, (_, offset) => Number(first) + offset);
  const queued = allJobs().flatMap((job) => job.indices.filter((index) => taskOf(job, index).state !== 'F'));
  if (queued.length + indices.length > quota) {
    refuse(
      torque
        ? 'qsub: Maximum number of jobs already in queue'
        : "qsub: would exceed complex's per-user limit",
      38,
    );
  }

  const cpus = Number(/ncpus=(\d+)/.exec(resources)?.[1] ?? 1);
  const cpusQueued = allJobs().reduce((all, job) => all + (hasEnded(job) ? 0 : job.cpus), 0);
  if (cpusQueued + cpus > process.env.FAKE_PBS_CPU_QUOTA) {
    refuse("qsub: would exceed queue generic's per-user limit on resource ncpus in queue workq", 38);
  }

  let number = 0;
  while (fs.mkdirSync(`${home}/${number}.spool`, { recursive: true }) === undefined) number++;
  fs.writeFileSync(`${home}/${number}.spool/script`, script);
  const orphan = depend.some(({ id }) => !isKnown(load(`${parseInt(id)}.job`)));
  const seconds = /walltime=([\d:]+)/
    .exec(resources)?.[1]
    .split(':')
    .reduce((total, part) => total * 60 + Number(part), 0);
  const job = {
    number,
    array: Boolean(range),
    indices,
    throttle,
    depend,
    seconds,
    cpus,
    name: option('-N').at(-1),
    output: option('-o').at(-1),
    held: (orphan && torque) || words.includes('-h'),
    exports: words.includes('-V'),
  };
  save(`${number}.job`, job);
  if (orphan && !torque) save(`${number}.deleted`, 'dependency');
  if (!orphan && !job.held && cpus <= 64) {
    spawn(process.execPath, [__filename, 'serve', number], {
      detached: true,
      stdio: 'ignore',
      cwd: '/',
    }).unref();
  }
  console.log(idOf(job));
}

async function serve() {
  const job = load(`${args[0]}.job`);
  for (const { type, id } of job.depend) {
    const parent = load(`${parseInt(id)}.job`);
    while (!hasEnded(parent) && !hasEnded(job)) await sleep(100);
    if (hasEnded(job)) return;
    const neverRan = !torque && !parent.indices.some((index) => load(`${parent.number}.${index}`));
    // A job deleted for a failed dependency takes all its dependants along. One deleted by hand strands them.
    if (neverRan && load(`${parent.number}.deleted`) !== 'dependency') return;
    if (neverRan || (type.startsWith('afterok') && exitOf(parent) !== 0)) {
      return save(`${job.number}.deleted`, 'dependency');
    }
  }
  const waiting = [...job.indices];
  const lane = async () => {
    while (waiting.length > 0) await runTask(job, waiting.shift());
  };
  await Promise.all(Array.from({ length: job.throttle ?? 4 }, lane));
}

async function runTask(job, index) {
  if (isDeleted(job, index)) return;
  save(`${job.number}.${index}`, { state: 'R' });
  const spool = `${home}/${job.number}.spool/${index}`;
  const output = fs.openSync(spool, 'a');
  const env = {
    ...(job.exports ? process.env : {}),
    PBS_O_PATH: process.env.PATH,
    PATH: '/usr/bin:/bin:/opt/pbs/bin',
    PBS_JOBID: idOf(job, index),
    NCPUS: '2',
    OMP_NUM_THREADS: '2',
  };
  if (job.array) env[torque ? 'PBS_ARRAYID' : 'PBS_ARRAY_INDEX'] = index;
  const child = spawn('/bin/bash', [`${home}/${job.number}.spool/script`], {
    env,
    cwd: process.env.HOME,
    stdio: ['ignore', output, output],
  });
  let imposed;
  for (const began = Date.now(); child.exitCode === null && !child.signalCode; await sleep(100)) {
    const late = Date.now() - began > job.seconds * 1000;
    if (imposed || !(late || isDeleted(job, index))) continue;
    imposed = late ? Number(process.env.FAKE_PBS_WALLTIME_EXIT ?? (torque ? -11 : -29)) : 271;
    if (late) {
      fs.writeSync(
        output,
        `=>> PBS: job killed: walltime ${job.seconds + 1} exceeded limit ${job.seconds}\n`,
      );
    }
    child.kill();
  }
  const end = () =>
    save(`${job.number}.${index}`, { state: 'F', exit: imposed ?? child.exitCode ?? 265, time: Date.now() });
  const gate = process.env.FAKE_PBS_LATE_OUTPUT;
  if (gate) end();
  for (const began = Date.now(); gate && !fs.existsSync(gate) && Date.now() - began < 60_000;) {
    await sleep(100);
  }
  fs.copyFileSync(
    spool,
    job.array && torque ? `${job.output}-${index}` : job.output.replace('^array_index^', index),
  );
  if (!gate) end();
}

function qstat() {
  const ids = args.filter((arg) => !arg.startsWith('-'));
  if (args.includes('-x') && torque) return console.log('<Data></Data>');
  if (args.includes('-x') && !history) {
    return console.error(`qstat: PBS is not configured to maintain job history ${ids[0]}`);
  }
  for (const id of ids) {
    const job = load(`${parseInt(id)}.job`);
    if (!isKnown(job)) {
      console.error(`qstat: Unknown Job Id ${id}`);
      process.exitCode = 153;
      continue;
    }
    const show = (index, { state, exit }) => {
      const letter = state !== 'F' ? state : torque ? 'C' : job.array && !hasEnded(job) ? 'X' : 'F';
      const fields = {
        Job_Name: job.name + (torque && job.array ? `-${index}` : ''),
        job_state: letter,
        Hold_Types: state !== 'H' ? 'n' : job.held ? 'u' : 's',
        comment:
          job.cpus > 64
            ? 'Can Never Run: Insufficient amount of resource: ncpus (R: 999 A: 64 T: 64)'
            : undefined,
        Output_Path: `pbshost:${job.output}`,
        [torque ? 'exit_status' : 'Exit_status']: exit,
        ...load(`${job.number}.fields`),
      };
      const lines = Object.entries(fields).flatMap(([name, value]) =>
        value === undefined ? [] : `    ${name} = ${value}`.replace(/.{78}(?=.)/g, '$&\n\t'),
      );
      console.log(`Job Id: ${idOf(job, index)}\n${lines.join('\n')}\n`);
    };
    const tasks = job.indices.map((index) => taskOf(job, index));
    const hasParentRow = job.array && !torque;
    const state = hasEnded(job) ? 'F' : tasks.every((task) => task.state === 'H') ? 'H' : 'B';
    if (hasParentRow) show('', { state, exit: state === 'F' ? exitOf(job) : undefined });
    // A hold shows only in the parent's row.
    tasks.forEach((task, at) =>
      show(job.indices[at], hasParentRow && task.state === 'H' ? { state: 'Q' } : task),
    );
  }
}

function qselect() {
  for (const job of allJobs()) {
    if ((args[0] !== '-N' || job.name === args[1]) && !hasEnded(job)) console.log(idOf(job));
  }
}

function qdel() {
  for (const id of args) {
    const job = load(`${parseInt(id)}.job`);
    if (job && !hasEnded(job)) {
      save(
        [job.number, /\[(\d+)\]/.exec(id)?.[1], 'deleted'].filter((part) => part !== undefined).join('.'),
        true,
      );
    } else {
      console.error(`qdel: Unknown Job Id ${id}`);
      process.exitCode = 153;
    }
  }
}

({ qsub, qstat, qselect, qdel, serve })[program]();
