import { byId, idsOf, unique } from '../common/collections.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { resolveSettings } from '../settings/layers.js';
import { requestOf } from '../settings/requests.js';
import { waitForNamedFiles } from './file-waits.js';
import { nameOf, resolveEdges, sortStages } from './graph.js';
import { batchCutter, statesNeeds } from './job-size.js';
import { passOverLeftOut } from './left-out.js';
import { narrowDependencies } from './narrowing.js';
import type { Command, Plan, Stage, StageDraft } from './types.js';

export const emptyPlan = (): Plan => ({ stages: [], order: [], batches: [], commands: [], groups: [] });

/** Numbers the commands, cuts stages into batches and works out what waits for what. */
export function buildPlan(written: StageDraft[], diagnostics: Diagnostics): Plan {
  const asWritten = resolveEdges(written, diagnostics);
  const graph = { drafts: written, edges: asWritten, order: sortStages(written, asWritten, diagnostics) };
  const { drafts, edges, order } = passOverLeftOut(graph);
  if (drafts.length === 0 && written[0]) {
    const place = { source: written[0].place.source };
    diagnostics.errors.push({ place, message: 'where leaves no command in this infile' });
  }
  const plan = { ...emptyPlan(), order };
  drafts.forEach((draft, index) => {
    addStage(plan, draft, byId(edges, index + 1).all);
    if (draft.layer.given.custom_command) refuseTasks(draft, diagnostics);
  });
  narrowDependencies(plan, edges, diagnostics.warnings);
  waitForNamedFiles(plan, edges);
  plan.needVariables = unique(written.flatMap(({ needVariables = [] }) => needVariables));
  if (written.some(({ hasLists }) => hasLists)) {
    const ids = written.flatMap(({ commands }, index) => (commands.length > 0 ? index + 1 : []));
    ids.forEach(
      (id, index) => (byId(plan.stages, index + 1).written = { id, after: byId(asWritten, id).all }),
    );
  }
  return plan;
}

/** A custom command runs a whole batch at once, so nothing can be done around a single command of it. */
function refuseTasks({ commands, place }: StageDraft, { errors }: Diagnostics): void {
  for (const { line, options = {} } of commands) {
    const key = Object.keys(options).find(
      (each) => !['name', 'tags', 'failure_action', 'find_files', 'makesCwd'].includes(each),
    );
    if (key) {
      errors.push({
        place: { source: place.source, line },
        message: `#TASK ${key} cannot work with custom_command`,
        mend: 'Drop one of the two.',
      });
    }
  }
}

export function addStage(
  { stages, batches, commands }: Plan,
  draft: Pick<StageDraft, 'layer' | 'commands'>,
  after: number[],
): Stage {
  const stage: Stage = {
    id: stages.length + 1,
    name: nameOf(draft),
    after,
    commands: { first: commands.length + 1, count: draft.commands.length },
    batches: { first: batches.length + 1, count: 0 },
    ...draft.layer,
  };
  stages.push(stage);
  const settings = resolveSettings(stage.given);
  const isSized = statesNeeds(stage.given) || draft.commands.some(({ options }) => statesNeeds(options));
  const hasRoom = isSized ? batchCutter(stage.given) : undefined;
  for (const { line, text, assignments, options, values, startsBatch, list } of draft.commands) {
    const id = commands.length + 1;
    let batch = batches.at(-1);
    const count = batch?.stage === stage.id && !startsBatch ? batch.commands.count : 0;
    const joins = hasRoom?.(requestOf({ options }, settings), count) ?? count < settings.commands_per_node;
    if (!batch || count === 0 || !joins) {
      batch = { id: batches.length + 1, stage: stage.id, commands: { first: id, count: 0 } };
      batches.push(batch);
      stage.batches.count++;
    }
    batch.commands.count++;
    commands.push({ id, line, text, stage: stage.id, batch: batch.id, options, values });
    if (assignments) byId(commands, id).assignments = assignments;
    if (list) byId(commands, id).list = { name: list.name, producers: '' };
  }
  return stage;
}

export function commandsOf(plan: Plan, { commands }: Pick<Stage, 'commands'>): Command[] {
  return idsOf(commands).map((id) => byId(plan.commands, id));
}
