// Random pipelines, changed at random and interrupted. After each update that succeeds, the results must be those of
// a run from nothing, and a second update must run nothing.
import { describe, expect } from 'vitest';
import { Chance } from '../simulation/clock.js';
import { bash, note, takeNotes, test } from '../support/updates.js';
import { names } from '../support/workspace.js';

const SEEDS = Number(process.env.UPDATE_SEEDS ?? 3);
const ROUNDS = 4;
const SAMPLES = [...'abcd'];
const FOLDER_FILES = ['ref/one', 'ref/two', 'ref/sub/three', 'ref/sub/sub/four'];
/** A second command for a stage's file: one that edits it in place, or one that writes it anew after a `wait`. */
const SECOND_WRITERS = [undefined, undefined, 'edit', 'overwrite'];

/** How a program writes its output `$o`, and what it does about the files of an earlier attempt. */
const STYLES = {
  redirects: (work) => `${work} > "$o"`,
  hasOption: (work) => `${work} | sort -o "$o"`,
  renames: (work) => `${work} > "$o.tmp"; mv "$o.tmp" "$o"`,
  skips: (work) => `[ -e "$o" ] || ${work} > "$o"`,
  refuses: (work) => `[ ! -e "$o" ] || exit 1; ${work} > "$o"`,
  appends: (work) => `${work} >> "$o"`,
  resumes: (work) => `[ -e "$o.ckpt" ] || ${work} > "$o.ckpt"; cat "$o.ckpt" > "$o"`,
};

/** The tool `trouble at_JOBNAME` fails, or hangs until it is cancelled, if the test has asked for that. */
const TROUBLE = `
[ -e ~/.cache/"cancel_$1" ] && touch ~/.cache/hanging && sleep 600
[ ! -e ~/.cache/"fail_$1" ]`;

/** All that the user has written, as plain data, so that an edit can be undone. */
function randomDesign(chance) {
  const files = { [FOLDER_FILES[0]]: '0' };
  const stages = [];
  for (const name of names(chance.between(2, 5), 's')) {
    stages.push({
      name,
      parents: stages.filter(() => chance.of(0.6)).map((parent) => parent.name),
      shape: chance.pick(['swept', 'swept', 'swept', 'single', 'late list']),
      secondWriter: chance.pick(SECOND_WRITERS),
      readsFolder: chance.of(0.4),
      ignoresFailure: chance.of(0.2),
      troubleComesLast: chance.of(0.5),
      style: chance.pick(Object.keys(STYLES)),
      forgetsDeps: chance.of(0.25),
      word: 0,
      secondWord: 0,
      env: 0,
      variable: 1,
    });
    files[`${name}.sh`] = 'cksum';
  }
  for (const sample of SAMPLES) files[`raw/${sample}`] = sample;
  return { samples: ['a', 'b'], stages, files };
}

const isSwept = ({ shape }) => shape === 'swept';
const outputOf = (stage) => `"${stage.name}/${isSwept(stage) ? '$s' : 'all'}"`;
const parentsOf = (stage, { stages }) => stages.filter(({ name }) => stage.parents.includes(name));
const lastJobnameOf = ({ name, secondWriter }) => (secondWriter ? `${name}_second` : name);

function filesMadeBy(stage, { samples }) {
  return (isSwept(stage) ? samples : ['all']).map((file) => `${stage.name}/${file}`);
}

/** A gather gives its inputs as a list, since a glob would also match the files of a row that was taken out. */
function workOf(stage, design) {
  const { samples } = design;
  const each = (folder) => (isSwept(stage) ? `"${folder}/$s"` : `${folder}/{${samples},${samples[0]}}`);
  const inputs = parentsOf(stage, design).map((p) => (isSwept(p) ? each(p.name) : `${p.name}/al[l]`));
  const folder = stage.readsFolder ? ' grep -r . ref | sort;' : '';
  return `{ echo ${stage.word} "$E" "$V"; cat ${inputs.join(' ') || each('raw')};${folder} } | bash ${stage.name}.sh`;
}

/** A step is a jobname with one line of shell. Those of a stage end by writing its output. */
function stepsOf(stage, design) {
  const { name, secondWriter, secondWord } = stage;
  const [work, output] = [workOf(stage, design), outputOf(stage)];
  const deps = parentsOf(stage, design).map(lastJobnameOf);
  const each = isSwept(stage) ? `s in ${design.samples.join(' ')}` : undefined;
  const written = STYLES[stage.style](work).replaceAll('"$o', output.slice(0, -1));
  const steps =
    stage.shape === 'late list'
      ? lateListSteps(name, deps, work, output)
      : [{ jobname: name, deps: stage.forgetsDeps ? [] : deps, each, text: `mkdir -p ${name}; ${written}` }];
  const second = {
    edit: { text: `sed -i s/^/${secondWord}-/ ${output}` },
    overwrite: { text: `mkdir -p ${name}; echo ${secondWord} > ${output}`, followsWait: true },
  }[secondWriter];
  if (second) steps.push({ jobname: lastJobnameOf(stage), deps: [name], each, ...second });
  return steps.map((step) => ({ ...step, stage }));
}

function lateListSteps(name, deps, work, output) {
  const parts = `parts/${name}`;
  const split = `rm -rf ${parts}; mkdir -p ${parts}; ${work} | split -b 7 --additional-suffix=.txt - ${parts}/`;
  return [
    { jobname: `${name}_split`, deps, out: `${parts}/*.txt`, text: split },
    {
      jobname: `${name}_part`,
      deps: [`${name}_split`],
      each: `part in ${parts}/*.txt`,
      text: 'cksum < "$part" > "$part.out"',
    },
    { jobname: name, deps: [`${name}_part`], text: `mkdir -p ${name}; cat ${parts}/*.out > ${output}` },
  ];
}

function infileLinesOf({ stage, jobname, deps, each, out, text, followsWait }) {
  const trouble = `trouble at_${jobname} || exit 1`;
  return [
    followsWait && 'wait',
    `#HPC jobname=${jobname} deps=${deps}`,
    `#HPC env=E=${stage.env}`,
    // A late list cannot be read without its producer.
    `#HPC failure_action=${stage.ignoresFailure && !out ? 'ignore' : 'abort_deps'}`,
    text.includes('$V') && `V=${stage.variable}`,
    each && `#TASK each=${each}`,
    out && `#TASK out=${out}`,
    [note(jobname), ...(stage.troubleComesLast ? [text, trouble] : [trouble, text])].join('; '),
  ].filter(Boolean);
}

class Project {
  /** What has happened so far, to tell with a failure. */
  story = [];
  earlierDesigns = [];
  version = 0;

  constructor(ws, chance) {
    Object.assign(this, { ws, chance, design: randomDesign(chance) });
    ws.tool('trouble', TROUBLE);
  }

  get steps() {
    return this.design.stages.flatMap((stage) => stepsOf(stage, this.design));
  }

  /** Writes only the files that differ, so that the others keep their times. */
  save() {
    const { ws, design } = this;
    for (const name of FOLDER_FILES) if (ws.exists(name) && !(name in design.files)) ws.remove(name);
    for (const [name, content] of Object.entries(design.files)) {
      if (!ws.exists(name) || ws.read(name) !== content) ws.write(name, content);
    }
    ws.write('p.in', this.steps.flatMap(infileLinesOf));
  }

  async change() {
    const { ws, chance, design } = this;
    const { samples, files } = design;
    const [stage, version] = [chance.pick(design.stages), String(++this.version)];
    const edits = {
      input: () => (files[`raw/${chance.pick(samples)}`] = version),
      script: () => (files[`${stage.name}.sh`] = `cksum; echo ${version}`),
      text: () => (stage.word = version),
      env: () => (stage.env = version),
      // These are also in the names of files, where they must not pass for the mark of another data set.
      variable: () => (stage.variable = chance.pick([1, 2, 3, 'a', 'all', 'parts'])),
      writeInFolder: () => (files[chance.pick(FOLDER_FILES)] = version),
      removeFromFolder: () => delete files[chance.pick(FOLDER_FILES.slice(1))],
      secondWriter: () => (stage.secondWriter = chance.pick(SECOND_WRITERS)),
      secondText: () => (stage.secondWord = version),
      rowLeaves: () => samples.length > 1 && samples.splice(chance.between(0, samples.length - 1), 1),
      rowComes: () => (design.samples = [...new Set([...samples, chance.pick(SAMPLES)])]),
    };
    const others = {
      undo: () => (this.design = this.earlierDesigns.pop() ?? design),
      deleteOne: () => ws.exec('rm', ['-f', chance.pick(filesMadeBy(stage, design))]),
      deleteAll: () => ws.exec('rm', ['-rf', stage.name]),
      touch: () => ws.exec('find', ['raw', 'ref', stage.name, '-exec', 'touch', '{}', '+']),
    };
    const kind = chance.pick([
      ...Object.keys({ ...edits, ...others }),
      'undo',
      'undo',
      'deleteAll',
      'variable',
    ]);
    if (kind in edits) this.earlierDesigns.push(structuredClone(design));
    await (edits[kind] ?? others[kind])();
    this.story.push(`${kind} ${stage.name}`);
    this.save();
  }

  /** An update in which one step fails, or is cancelled as it runs. Nothing happens if that step need not run. */
  async troubledUpdate() {
    const { ws, chance } = this;
    const [kind, { jobname }] = [chance.pick(['fail', 'cancel']), chance.pick(this.steps)];
    this.story.push(`${kind} ${jobname}`);
    this.troubled = jobname;
    ws.write(`../.cache/${kind}_at_${jobname}`);
    let hasEnded = false;
    const running = ws.run('update', 'p.in', '--local').finally(() => (hasEnded = true));
    await ws.until(() => hasEnded || ws.exists('../.cache/hanging'));
    if (!hasEnded) await ws.run('cancel');
    await running;
    await bash(ws, `rm -f ../.cache/hanging ../.cache/${kind}_at_${jobname}`);
  }

  /** Gives the jobnames that ran. */
  async update() {
    takeNotes(this.ws);
    this.story.push('update');
    const { exitCode, stderr } = await this.ws.run('update', 'p.in', '--local');
    expect(exitCode, `${stderr} after ${this.story}, in\n${this.ws.read('p.in')}`).toBe(0);
    return takeNotes(this.ws);
  }

  /** A half file may fail its command, and an append may be lost or doubled. The user is then told to use --force. */
  async followAdvice() {
    const { ws, troubled, design } = this;
    this.troubled = undefined;
    const force = (...flags) => {
      this.story.push(`force ${flags.join(' ')}`);
      return ws.run('update', 'p.in', '--local', '--force', ...flags);
    };
    if (!troubled && !design.stages.some(({ style }) => style === 'appends')) return;
    const { exitCode } = await ws.run('update', 'p.in', '--local');
    if (exitCode !== 0 && troubled) await force(troubled);
    const { unknown } = await ws.json('update', 'p.in', '--local', '--nosubmit');
    const doubted = unknown.filter(({ cause }) => ['partial_output', 'lost_append'].includes(cause));
    if (doubted.length > 0) await force(...doubted.flatMap(({ id }) => ['--id', id]));
  }

  /** By plain bash, in a folder of its own. */
  async runFromNothing() {
    const lineOf = ({ stage, each = 'once in 1', text }) =>
      `E=${stage.env} V=${stage.variable}; for ${each}; do ${text}; done`;
    const start = 'rm -rf ../fresh; mkdir ../fresh; cp -r raw ref *.sh ../fresh; cd ../fresh';
    await bash(this.ws, [start, ...this.steps.map(lineOf)].join('\n'));
  }

  /** An intermediate file that was deleted may stay away. */
  filesToCompare() {
    const { ws, design } = this;
    return design.stages.flatMap((stage) => {
      const isResult = !design.stages.some(({ parents }) => parents.includes(stage.name));
      return filesMadeBy(stage, design).filter((file) => isResult || ws.exists(file));
    });
  }
}

describe.concurrent('after update, the results equal those of a run from nothing', () => {
  test.for(names(SEEDS, ''))('seed %s', async (seed, { project: ws }) => {
    const chance = new Chance(Number(seed));
    const project = new Project(ws, chance);
    project.save();
    for (let round = 0; round < ROUNDS; round++) {
      if (round > 0) await project.change();
      if (chance.of(0.5)) await project.troubledUpdate();
      if (round > 0) await project.change();

      await project.followAdvice();
      await project.update();
      await project.runFromNothing();
      for (const file of project.filesToCompare()) {
        const content = ws.exists(file) ? ws.read(file) : undefined;
        expect(content, `${file} after ${project.story}, in\n${ws.read('p.in')}`).toBe(
          ws.read(`../fresh/${file}`),
        );
      }
      expect(await project.update(), `what ran again after ${project.story}`).toEqual([]);
    }
  });
});
