// An infile as it is now, held against a run, with its late lists as the run would read them.

import { readLists } from '../../infile/sweep/read-lists.js';
import { type Planned, planOutline } from '../../plan/outline.js';
import type { Stage, StageDraft } from '../../plan/types.js';
import type { Outline } from '../../record/formats/growth.js';
import { outlineOf, type RunSource } from '../../record/formats/run.js';
import type { Layer } from '../../settings/layers.js';
import type { Snapshot } from '../observe/snapshot.js';
import type { UpdateOptions } from './changes.js';
import { Comparison, targetOf } from './comparison.js';
import type { FileHistory } from './file-history.js';
import { productsOf } from './products.js';

export interface Edit {
  source: RunSource;
  stages: StageDraft[];
  /** A stage's settings, as they will be. */
  layerOf: (stage: Stage) => Layer;
  /** The settings given now that beat the infile's. */
  overrides: Layer;
  invocation: Layer;
  update?: UpdateOptions;
}

export interface Compared {
  shape: Planned;
  comparison: Comparison;
  texts: Outline['texts'];
}

/** Lists are read as far as their producers have succeeded, whether or not those are to run again. */
export async function compareEdit(
  edit: Edit,
  snapshot: Snapshot,
  history: FileHistory,
  signal: AbortSignal,
): Promise<Compared> {
  const { source, stages, layerOf } = edit;
  const texts: Outline['texts'] = {};
  let shape = { plan: source.plan, drafts: stages.flatMap(({ commands }) => commands) };
  const compare = () =>
    new Comparison(snapshot, targetOf(shape.plan, shape.plan.stages.map(layerOf), source.cwd), history);
  const hasLists = stages.some((stage) => stage.hasLists);
  // An earlier comparison may have read them from another snapshot.
  for (const { list } of hasLists ? stages.flatMap(({ commands }) => commands) : []) {
    if (list) list.reading = undefined;
  }
  for (;;) {
    const [comparison, { run }] = [compare(), snapshot];
    if (!hasLists) return { shape, comparison, texts };
    const ids = new Map(shape.drafts.map((draft, index) => [draft, index + 1]));
    const products = productsOf({
      run,
      texts,
      statusOf: (producer) => comparison.formerOf(ids.get(producer) ?? 0),
      instead: (name) => outlineOf(run)?.texts[name],
    });
    // A list that cannot be read fails its own step later, and not the whole edit.
    const read = await readLists(stages, { ...source, products, signal, onFailure: () => undefined });
    if (read.length === 0) return { shape, comparison, texts };
    shape = planOutline(stages);
  }
}
