// Samples by stages. A sample is a value of the variable that the most stages have.

import { groupBy, unique } from '../../common/collections.js';
import { countStates } from '../../common/events.js';
import { valueIn } from '../../common/values.js';
import type { Snapshot } from '../../control/observe/snapshot.js';
import { stagesWith } from '../../plan/written-stages.js';
import type { CommandStatus } from '../../record/rules/states.js';
import { clip } from '../style.js';

const [MOST_ROWS, MOST_STAGES] = [60, 24];

export interface Grid {
  variable: string;
  stages: string[];
  rows: { value: string; cells: { title: string; parts: { state: string; count: number }[] }[] }[];
  more: number;
}

export function gridOf({ run, statuses }: Snapshot): Grid | undefined {
  const stages = stagesWith(run.plan, statuses).map((stage) => {
    const values = Object.entries(stage.statuses.at(-1)?.command.values ?? {});
    return {
      ...stage,
      variables: values.flatMap(([name, value]) => (typeof value === 'string' ? name : [])),
    };
  });
  const byVariable = [
    ...groupBy(
      stages.flatMap(({ variables }) => variables),
      (name) => name,
    ),
  ];
  const [variable] = byVariable.sort(([, a], [, b]) => b.length - a.length)[0] ?? [];
  if (!variable) return undefined;
  const columns = stages.filter(({ variables }) => variables.includes(variable)).slice(0, MOST_STAGES);
  const cells = columns.map((stage) =>
    groupBy(stage.statuses, ({ command }) => String(valueIn(command.values, variable) ?? '')),
  );
  const all = unique(cells.flatMap((byValue) => [...byValue.keys()]));
  const hasFailure = (value: string) =>
    cells.some((byValue) => byValue.get(value)?.some(({ state }) => state === 'failed'));
  const shown =
    all.length > MOST_ROWS ? unique([...all.filter(hasFailure), ...all]).slice(0, MOST_ROWS) : all;
  const cellOf = (own: CommandStatus[] = []) => {
    const parts = Object.entries(countStates(own))
      .map(([state, count]) => ({ state, count }))
      .sort((a, b) => b.state.localeCompare(a.state));
    return { parts, title: parts.map(({ state, count }) => `${count} ${state}`).join(', ') };
  };
  return {
    variable,
    stages: columns.map(({ name }) => name),
    rows: shown.map((value) => ({
      value: clip(value, 40),
      cells: cells.map((byValue) => cellOf(byValue.get(value))),
    })),
    more: all.length - shown.length,
  };
}
