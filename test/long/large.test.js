// Sizes that take many seconds of CPU.
import { expect } from 'vitest';
import { openPage } from '../support/page.js';
import { jobsOf, planOf } from '../support/plans.js';
import { needsHost, test } from '../support/workspace.js';

test('10,000 samples in 20 stages make one link for each command', () => {
  const samples = Array.from({ length: 10_000 }, (_, sample) => `#TASK tags=s${sample}\nrun ${sample}`).join(
    '\n',
  );
  const stages = Array.from(
    { length: 20 },
    (_, stage) => `#HPC jobname=t${stage}\n#HPC deps=${stage ? `t${stage - 1}` : ''}\n${samples}`,
  );
  const plan = planOf(stages.join('\n'));
  expect(plan.commands.flatMap(({ needs }) => needs?.groups ?? [])).toHaveLength(190_000);
  expect(jobsOf(plan, 1000).jobs).toHaveLength(40);
});

test('a report as a page holds 100,000 commands in few elements', async ({ ws, skip, onTestFinished }) => {
  needsHost(skip);
  await ws.plan(Array.from({ length: 100_000 }, (_, index) => `run sample-${index + 1}x`));
  await ws.run('report', '--output', 'r.html');
  const { page, ids } = await openPage(ws, onTestFinished);
  await page.click('#next');
  expect([(await ids())[0], (await page.locator('*').count()) < 2000]).toEqual(['101', true]);
  await page.fill('#filter', 'sample-99999x');
  expect(await ids()).toEqual(['99999']);
});
