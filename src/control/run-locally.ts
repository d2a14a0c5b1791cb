import { type Counts, type EventBody, isUnfinished } from '../common/events.js';
import { printsOutput } from '../settings/schedulers.js';
import { observe } from './observe/snapshot.js';
import { OutputPrinter } from './print-output.js';
import type { Reconciled } from './reconcile.js';
import type { Session } from './session.js';

/** Has this machine's worker run the jobs, and passes its events on. */
export async function runLocally(
  { run, jobs }: Pick<Reconciled, 'run' | 'jobs'>,
  session: Session,
): Promise<void> {
  const { settings, statuses, counts } = await observe(run, session);
  const tally = new Tally(counts);
  const printer = printsOutput(settings) ? new OutputPrinter(run.paths, session.printOutput) : undefined;
  const hear = (events: EventBody[]) => {
    for (const event of events) {
      session.relay(event);
      tally.note(event);
      if (event.type === 'command_ended' && !event.retrying) printer?.noteEnd(event.id);
    }
    session.relay({ type: 'progress', counts: { ...tally.counts } });
  };
  const numbers = jobs.map(({ number }) => number);
  const worker = session.startWorker().run(numbers, hear, session.signal);
  const toRun = () => statuses.filter(isUnfinished).map(({ command }) => command.id);
  await (printer ? printer.printAll(toRun(), worker) : worker);
  session.worker = undefined;
}

/** Keeps the counts of states up to date from the worker's events, which spares reading the record. */
class Tally {
  readonly counts: Counts;
  private readonly running = new Set<number>();

  constructor(counts: Counts) {
    this.counts = { ...counts };
  }

  note(event: EventBody): void {
    if (event.type === 'command_started') {
      this.move('pending', 'running');
      this.running.add(event.id);
    } else if (event.type === 'command_ended') {
      this.move(
        this.running.delete(event.id) ? 'running' : 'pending',
        event.retrying ? 'pending' : event.state,
      );
    }
  }

  private move(from: keyof Counts, to: keyof Counts): void {
    this.counts[from] = (this.counts[from] ?? 0) - 1;
    this.counts[to] = (this.counts[to] ?? 0) + 1;
  }
}
