// What the commands of an outdir's earlier runs took. No scheduler is asked.
import { normalize } from 'node:path';
import { byId, entryOf } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import type { Command, Plan } from '../../plan/types.js';
import { writtenId } from '../../plan/written-stages.js';
import { type Attempt, readHistories } from '../../record/formats/batch-journal.js';
import { openRun, type Run } from '../../record/formats/run.js';
import { readWorkerJournals, withPooledAttempts } from '../../record/formats/worker-journal.js';
import { submittedRuns } from './submitted-runs.js';

export interface PastRun {
  run: Run;
  attempts: [Command, Attempt[]][];
}

/** The latest first. One that cannot be read teaches nothing. */
export function* pastAttempts(
  outdir: string,
  most: number,
  isWanted: (dir: string) => boolean = () => true,
): Generator<PastRun> {
  for (const dir of submittedRuns(outdir).filter(isWanted).slice(-most).reverse()) {
    const past = tolerantly(() => read(openRun(dir)));
    if (past) yield past;
  }
}

function read(run: Run): PastRun {
  const { paths, plan } = run;
  const ofWorkers = [...readWorkerJournals(paths).values()].flat();
  const histories = withPooledAttempts(readHistories(paths, plan), ofWorkers, plan);
  return {
    run,
    attempts: histories.flatMap(({ attempts }) =>
      [...attempts].map(([id, all]): [Command, Attempt[]] => [byId(plan.commands, id), all]),
    ),
  };
}

/** By stage: what it is known by from one run to the next. */
export function stageKeys({ stages }: Plan, infile: string): string[] {
  const counts = new Map<string, number>();
  const keys = new Map<number, string>();
  for (const stage of stages.toSorted((a, b) => writtenId(a) - writtenId(b))) {
    entryOf(keys, writtenId(stage), () => {
      counts.set(stage.name, (counts.get(stage.name) ?? 0) + 1);
      return JSON.stringify([normalize(infile), stage.name, counts.get(stage.name)]);
    });
  }
  return stages.map((stage) => keys.get(writtenId(stage)) ?? '');
}
