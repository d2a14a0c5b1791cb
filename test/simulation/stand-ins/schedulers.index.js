import { SchedulerError } from '../../../src/common/errors.js';
import { Slurm } from '../../../src/schedulers/slurm/index.js';

const { scheduler, chance } = simulated.world;
const travel = () => new Promise((resolve) => setTimeout(resolve, chance.between(5, 300)));

/** Scripts and outputs are Slurm's own. Only the calls go to the simulated scheduler. */
class SimulatedSlurm extends Slurm {
  applySiteDefaults = undefined;
  check = undefined;
  leastGpus = undefined;
  largestMemory = async () => 16_000;
  requireTools = async () => undefined;
  capacity = async () => (await travel(), this.defaultCapacity);
  submit = (request) =>
    this.call('submit', request).catch(({ message }) => ({ outcome: 'unknown', words: message }));
  query = (jobs) => this.call('query', jobs);
  cancel = async (ids, _, only) => ids.length > 0 && this.call('cancel', ids, only);

  async call(name, ...args) {
    await travel();
    if (scheduler.losesMessage()) throw new SchedulerError('the request was lost');
    const answer = scheduler[name](...args);
    await travel();
    if (scheduler.losesMessage()) throw new SchedulerError('the reply was lost');
    return answer;
  }
}

export const createScheduler = async (settings, transport) => new SimulatedSlurm(transport, settings);
