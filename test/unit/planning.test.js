import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { decodeText } from '../../src/common/text-file.ts';
import { idsOf, jobsOf, planOf } from '../support/plans.js';

const SEEDED = { seed: 20261221, numRuns: 300 };

const line = fc.oneof(
  {
    weight: 8,
    arbitrary: fc.record({
      kind: fc.constant('command'),
      tags: fc.subarray(['x', 'y', 'z']),
      continued: fc.boolean(),
    }),
  },
  fc.constantFrom({ kind: 'wait' }, { kind: 'newnode' }, { kind: 'comment' }),
  fc.record({ kind: fc.constant('size'), size: fc.integer({ min: 1, max: 4 }) }),
  fc.record({ kind: fc.constant('jobname'), picks: fc.array(fc.nat(), { maxLength: 2 }) }),
);
const infiles = fc
  .array(line, { minLength: 1, maxLength: 50, size: 'max' })
  .map(write)
  .filter(({ commands }) => commands.length > 0);
const scheduling = fc.record({
  array: fc.constantFrom(true, false, undefined),
  serial: fc.boolean(),
  max_concurrent: fc.nat(3),
  most: fc.nat(4),
});

/** An infile's text, with a model of what it asks that shares no code with the parser. */
function write(lines) {
  const [text, commands] = [[], []];
  let [barrier, name, deps] = [0, 'job', []];
  for (const item of lines) {
    if (item.kind === 'command') {
      const body = item.continued ? `run \\\n  ${commands.length}` : `run ${commands.length}`;
      text.push(...item.tags.map((tag) => `#TASK tags=${tag}`), body);
      commands.push({ id: commands.length + 1, body, tags: item.tags, barrier, name, deps });
    } else if (item.kind === 'jobname') {
      const known = [...new Set(commands.map((command) => command.name))];
      name = `n${text.length}`;
      deps = known.length > 0 ? item.picks.map((pick) => known[pick % known.length]) : [];
      text.push(`#HPC jobname=${name}`, `#HPC deps=${deps.join(',')}`);
    } else {
      if (item.kind === 'wait') barrier = commands.length;
      text.push(
        {
          wait: ' Wait ;',
          newnode: 'newnode',
          comment: '# note',
          size: `#HPC commands_per_node=${item.size}`,
        }[item.kind],
      );
    }
  }
  return { text: text.join('\n'), commands };
}

function demanded(command, all) {
  const named = command.deps.flatMap((name) => {
    const members = all.filter((other) => other.name === name);
    const sharing = members.filter(({ tags }) => tags.some((tag) => command.tags.includes(tag)));
    return sharing.length > 0 ? sharing : members;
  });
  return [...all.slice(0, command.barrier), ...named].map(({ id }) => id);
}

function closure(start, parentsOf) {
  const seen = new Set(parentsOf(start));
  for (const node of seen) for (const parent of parentsOf(node)) seen.add(parent);
  return seen;
}

describe('for any infile', () => {
  test('every command lands in exactly one batch and one job, as written', () => {
    fc.assert(
      fc.property(infiles, scheduling, ({ text, commands }, { most, ...given }) => {
        const plan = planOf(text, given);
        const all = commands.map(({ id }) => id);
        expect(plan.commands.map((command) => command.text)).toEqual(commands.map(({ body }) => body));
        expect(plan.batches.flatMap((batch) => idsOf(batch.commands))).toEqual(all);
        const submitted = jobsOf(plan, most).jobs.flatMap(({ batches: shares }) =>
          shares.flatMap((share) => share.commands),
        );
        expect(submitted.sort((a, b) => a - b)).toEqual(all);
      }),
      SEEDED,
    );
  });

  test('a command waits for what the file demands, and for nothing else', () => {
    fc.assert(
      fc.property(infiles, ({ text, commands }) => {
        const plan = planOf(text);
        const planned = (id) => {
          const { needs, stage } = plan.commands[id - 1];
          const whole = (needs?.stages ?? plan.stages[stage - 1].after).flatMap((other) =>
            idsOf(plan.stages[other - 1].commands),
          );
          return [...whole, ...(needs?.groups ?? []).flatMap((group) => plan.groups[group - 1])];
        };
        for (const { id } of commands) {
          expect([...closure(id, planned)].sort()).toEqual(
            [...closure(id, (each) => demanded(commands[each - 1], commands))].sort(),
          );
        }
      }),
      SEEDED,
    );
  });

  test('the dependencies between jobs keep every demanded order, and name only earlier jobs', () => {
    fc.assert(
      fc.property(infiles, scheduling, ({ text, commands }, { most, ...given }) => {
        const plan = planOf(text, given);
        const { jobs, batchesBefore } = jobsOf(plan, most);
        expect(
          jobs.filter(({ number, afterok, afterany }) =>
            [...afterok, ...afterany].some(({ job }) => job >= number),
          ),
        ).toEqual([]);
        for (const command of commands) {
          const { batch } = plan.commands[command.id - 1];
          const before = closure(batch, batchesBefore);
          expect(
            demanded(command, commands).filter((id) => !before.has(plan.commands[id - 1].batch)),
          ).toEqual([]);
          if (given.serial && batch > 1) expect(before.has(batch - 1)).toBe(true);
        }
      }),
      SEEDED,
    );
  });

  test('no more than max_concurrent batches can run at once, whichever ends first', () => {
    fc.assert(
      fc.property(
        infiles,
        scheduling,
        fc.infiniteStream(fc.nat()),
        ({ text }, { most, array, max_concurrent }, choices) => {
          const { jobs, batchesBefore } = jobsOf(
            planOf(text, { array, max_concurrent: max_concurrent + 1 }),
            most,
          );
          const [running, ended] = [[], new Set()];
          do {
            for (const { batches: shares, throttle = Infinity } of jobs) {
              for (const { batch } of shares) {
                const free = shares.filter((share) => running.includes(share.batch)).length < throttle;
                if (
                  free &&
                  !ended.has(batch) &&
                  !running.includes(batch) &&
                  batchesBefore(batch).every((other) => ended.has(other))
                ) {
                  running.push(batch);
                }
              }
            }
            expect(running.length).toBeLessThanOrEqual(max_concurrent + 1);
            ended.add(running.splice(choices.next().value % Math.max(running.length, 1), 1)[0]);
          } while (!ended.has(undefined));
          expect(ended.size - 1).toBe(jobs.flatMap(({ batches: shares }) => shares).length);
        },
      ),
      SEEDED,
    );
  });

  test('it reads the same however it was saved', () => {
    const savings = [
      (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}\r\n`),
      (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le'),
      (text) => Buffer.from(text, 'utf16le').swap16(),
      (text) => Buffer.from(text.replaceAll('\n', '\r')),
    ];
    fc.assert(
      fc.property(infiles, fc.constantFrom(...savings), ({ text }, save) => {
        expect(planOf(decodeText(save(text), 'f'))).toEqual(planOf(text));
      }),
      SEEDED,
    );
  });
});
