// Random pipelines, changed at random. After each update, the results must be those of a run from nothing.
import { describe, expect } from 'vitest';
import { Chance } from '../simulation/clock.js';
import { names, test } from '../support/workspace.js';

const SEEDS = Number(process.env.UPDATE_SEEDS ?? 4);

class Project {
  samples = ['a', 'b'];
  version = 0;

  constructor(ws, chance) {
    Object.assign(this, { ws, chance });
    this.stages = [];
    for (const name of names(chance.between(2, 5), 's')) {
      const parents = this.stages.filter(() => chance.of(0.6));
      this.stages.push({
        name,
        parents,
        isSwept: chance.of(0.7),
        word: 0,
        env: 0,
        style: chance.between(0, 2),
      });
      ws.write(`${name}.sh`, 'cksum');
    }
    for (const sample of 'abcdefgh') ws.write(`raw/${sample}`, sample);
  }

  /** A gather gives its inputs as a list, since a glob would also match the files of a row that was taken out. */
  textOf({ name, parents, isSwept, word, style }) {
    const each = (folder) => (isSwept ? `"${folder}/$s"` : `${folder}/{${this.samples},${this.samples[0]}}`);
    const inputs =
      parents.length > 0 ? parents.map((p) => (p.isSwept ? each(p.name) : `${p.name}/al[l]`)) : [each('raw')];
    const output = `"${name}/${isSwept ? '$s' : 'all'}"`;
    const work = `{ echo ${word} "$E"; cat ${inputs.join(' ')}; } | bash ${name}.sh`;
    const written = [
      `${work} > ${output}`,
      `${work} | sort -o ${output}`,
      `o=${output}; ${work} > "$o.tmp"; mv "$o.tmp" "$o"`,
    ];
    return `mkdir -p ${name}; ${written[style]}`;
  }

  save() {
    const linesOf = (stage) => [
      `#HPC jobname=${stage.name} deps=${stage.parents.map(({ name }) => name)}`,
      `#HPC env=E=${stage.env}`,
      ...(stage.isSwept ? [`#TASK each=s in ${this.samples.join(' ')}`] : []),
      this.textOf(stage),
    ];
    this.ws.write('p.in', this.stages.flatMap(linesOf));
  }

  outputsOf({ name, isSwept }) {
    return (isSwept ? this.samples : ['all']).map((file) => `${name}/${file}`);
  }

  async change() {
    const { ws, chance, samples } = this;
    const [stage, version] = [chance.pick(this.stages), ++this.version];
    const changes = {
      input: () => ws.write(`raw/${chance.pick(samples)}`, String(version)),
      script: () => ws.write(`${stage.name}.sh`, `cksum; echo ${version}`),
      text: () => (stage.word = version),
      env: () => (stage.env = version),
      addSample: () => samples.push([...'cdefgh'].find((each) => !samples.includes(each)) ?? samples.pop()),
      removeSample: () => samples.length > 1 && samples.splice(chance.between(0, samples.length - 1), 1),
      deleteOne: () => ws.exec('rm', ['-f', chance.pick(this.outputsOf(stage))]),
      deleteAll: () => ws.exec('rm', ['-rf', stage.name]),
      touch: () => ws.exec('find', ['raw', stage.name, '-exec', 'touch', '{}', '+']),
    };
    const kind = chance.pick([...Object.keys(changes), 'deleteAll']);
    await changes[kind]();
    return `${kind} ${stage.name}`;
  }

  /** By plain bash, in a folder of its own. */
  async fromNothing() {
    const linesOf = (stage) => this.samples.map((s) => `s=${s} E=${stage.env}; ${this.textOf(stage)}`);
    const script = [
      'rm -rf ../fresh; mkdir ../fresh; cp -r raw *.sh ../fresh; cd ../fresh',
      ...this.stages.flatMap(linesOf),
    ];
    await this.ws.exec('bash', ['-ec', script.join('\n')], { reject: true });
  }
}

describe.concurrent('after update, the results equal those of a run from nothing', () => {
  test.for(names(SEEDS, ''))('seed %s', async (seed, { ws }) => {
    const project = new Project(ws, new Chance(Number(seed)));
    const story = [];
    for (let round = 0; round < 5; round++) {
      project.save();
      expect((await ws.json('update', 'p.in', '--local')).state, story.join()).toBe('succeeded');
      await project.fromNothing();
      for (const stage of project.stages) {
        const isResult = !project.stages.some(({ parents }) => parents.includes(stage));
        for (const file of project.outputsOf(stage).filter((each) => isResult || ws.exists(each))) {
          expect(ws.read(file), `${file} after ${story}`).toBe(ws.read(`../fresh/${file}`));
        }
      }
      if (round === 4) {
        expect((await ws.json('update', 'p.in', '--nosubmit')).reasons, story.join()).toEqual([]);
      }
      story.push(await project.change(), await project.change(), '|');
    }
  });
});
