// The two ways to learn that a stage could never start: from the site's limits, and by a trial submission.
import type { Problem } from '../../common/errors.js';
import { plural } from '../../common/words.js';
import type { Diagnostics } from '../../settings/conflicts.js';
import type { Layer } from '../../settings/layers.js';
import type { Settings } from '../../settings/table.js';
import type { Transport } from '../transport.js';
import { readSubmission } from './answers.js';
import { submitEnvironment } from './environment.js';
import { findMisfit, fitsNodeOutOfService } from './fit.js';
import { resourceOptions } from './options.js';
import type { Layout, Site } from './site.js';

const MOST_TRIALS = 20;
/** Nodes that are down or reserved fail `--test-only` too, yet the job would be accepted, and wait. */
const ONLY_FOR_NOW = /Required node not available|not available now|Requested node.* busy/;
/** Said both of a request that no node could meet, and while the nodes that could are drained. */
const NO_SUCH_NODE = /Requested node configuration is not available/;

interface Refusal {
  request: string;
  words: string;
}

export function misfitOf(site: Site, { origins, sizedFor }: Layer, settings: Settings): Problem | undefined {
  // The user's template may hold directives that we know nothing of.
  const misfit = settings.template_file && !settings.partition ? undefined : findMisfit(site, settings);
  if (!misfit) return undefined;
  const { key, message, mend } = misfit;
  if (sizedFor?.keys.includes(key)) {
    const cause = `this command, with ${plural(sizedFor.ranks, 'rank')}, needs a job of`;
    return {
      place: origins[key],
      message: `${cause} ${message}`,
      mend: 'Ask for fewer ranks, or for less for each.',
    };
  }
  return { place: origins[key] ?? (key === 'cpus_per_task' ? origins.procs : undefined), message, mend };
}

/** Puts each distinct request to `sbatch --test-only`, once. */
export class Trials {
  private readonly tried = new Set<string>();

  constructor(private readonly transport: Transport) {}

  async refusalOf({ given }: Layer, settings: Settings): Promise<Refusal | undefined> {
    const options = resourceOptions(settings, settings.nodelist[0]).flat();
    const request = options.join(' ');
    if (settings.template_file || this.tried.has(request) || this.tried.size >= MOST_TRIALS) return undefined;
    this.tried.add(request);
    const reply = await this.transport.call({
      argv: ['sbatch', '--test-only', ...options, '--wrap=true'],
      ...submitEnvironment(settings, given, await this.transport.variables()),
      timeoutSeconds: 20,
    });
    return readSubmission(reply).outcome === 'refused' ? { request, words: reply.stderr } : undefined;
  }
}

export function explainRefusal(
  { request, words }: Refusal,
  layout: Layout,
  { origins }: Layer,
  settings: Settings,
  { errors, warnings }: Diagnostics,
): void {
  const place = Object.values(origins).findLast((origin) => origin.line !== undefined);
  const quoted = words.replace(/^/gm, '  ');
  if (ONLY_FOR_NOW.test(words) || (NO_SUCH_NODE.test(words) && fitsNodeOutOfService(layout, settings))) {
    const message = `${settings.jobname} will have to wait, because the nodes that it needs seem to be out of service. Slurm said:\n${quoted}`;
    warnings.push({ place, message });
  } else {
    errors.push({
      place,
      message: `Slurm would refuse ${settings.jobname} (${request}):\n${quoted}`,
      mend: 'See slurmrunner limits for what you may ask; --nocheck submits anyway.',
    });
  }
}
