// Puts into the workers' notice which commands must not run, and which stopped ones no longer hold anything up.
import { IdList } from '../../common/collections.js';
import { changeNotice, readNotice } from '../../record/formats/notice.js';
import { rangesOf } from '../decide/unassigned-commands.js';
import type { Snapshot } from '../observe/snapshot.js';

export function tellOfStops(
  { run, ledger, stops, statuses }: Snapshot,
  whom: 'all' | 'not_the_running',
): void {
  if (!ledger.stops.hasAny) return;
  const told = new IdList(readNotice(run.paths).forbidden);
  const forbidden = statuses.filter(
    ({ state, command: { id } }) =>
      stops.blocked.has(id) ||
      (stops.stopped.has(id) && (state !== 'running' || whom === 'all' || told.has(id))),
  );
  const cleared = statuses.filter(({ command }) => stops.cleared.has(command.id));
  changeNotice(run.paths, { forbidden: rangesOf(forbidden), cleared: rangesOf(cleared) });
}
