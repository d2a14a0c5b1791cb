// The setting `snapshot` does nothing unless a command runs the copy, and its variable is empty without the setting.
import { byId } from '../../common/collections.js';
import type { Problem } from '../../common/errors.js';
import { SNAPSHOT_VARIABLE } from '../../common/job-variables.js';
import type { Command, Plan } from '../../plan/types.js';

export function findSnapshotSlips(plan: Plan, source: string): Problem[] {
  const naming = plan.commands.filter(({ text }) => text.includes(SNAPSHOT_VARIABLE));
  const usesCopy = ({ text }: Command) =>
    text.includes(`$${SNAPSHOT_VARIABLE}`) || text.includes(`\${${SNAPSHOT_VARIABLE}}`);
  const hasCopy = ({ stage }: Command) => Boolean(byId(plan.stages, stage).given.snapshot?.length);
  const lacking = naming.find((command) => usesCopy(command) && !hasCopy(command));
  if (lacking) {
    const { line, text } = lacking;
    return [
      {
        place: { source, line, text },
        message: `$${SNAPSHOT_VARIABLE} is empty here`,
        mend: 'Name the files to copy above it, as in #HPC snapshot=*.py',
      },
    ];
  }
  const copying = plan.stages.find(({ given }) => given.snapshot?.length);
  if (!copying || naming.length > 0) return [];
  return [
    {
      place: copying.origins.snapshot,
      message: 'no command uses the copy that snapshot makes',
      mend: `Run your script from there: python "$${SNAPSHOT_VARIABLE}/train.py"`,
    },
  ];
}
