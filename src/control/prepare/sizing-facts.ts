// Finds out what the shape of a job depends on, besides the plan: how large nodes are, and which scripts start ranks.
import { homedir } from 'node:os';
import { resolve } from 'node:path';
import { unique } from '../../common/collections.js';
import { tolerantly } from '../../common/errors.js';
import { namesLauncher, wordsOfCommand } from '../../common/launchers.js';
import { itemsOf, valueIn } from '../../common/values.js';
import { commandsOf } from '../../plan/build.js';
import { NO_FACTS, nodesKeyOf, type Sizes, type SizingFacts } from '../../plan/sizes.js';
import type { Command, Plan } from '../../plan/types.js';
import { readBytes, statOf } from '../../record/shared-files.js';
import { type Layer, resolveSettings } from '../../settings/layers.js';
import { tasksOfJob } from '../../settings/ranks.js';
import type { Session } from '../session.js';

const SCRIPT_BYTES = 1 << 16;
/** Of each stage. The others mostly name the same scripts. */
export const COMMANDS_LOOKED_INTO = 200;

interface PlanToSize {
  plan: Plan;
  layerOf: (stage: number) => Layer;
  sizes: Sizes;
  /** Where its commands run. */
  cwd: string;
}

/** Adds to what is `known`. A run with no ranks and no job of several tasks needs nothing, except under `--here`. */
export async function learnSizingFacts(
  { plan, layerOf, sizes, cwd }: PlanToSize,
  session: Session,
  known = NO_FACTS,
): Promise<SizingFacts> {
  const [nodes, launcherScripts] = [{ ...known.nodes }, [...known.launcherScripts]];
  for (const stage of plan.stages) {
    const settings = resolveSettings(layerOf(stage.id).given);
    const { hasRanks } = sizes.needsOf(stage.id);
    if (hasRanks || settings.scheduler === 'here') {
      nodes[nodesKeyOf(settings)] ??= await (await session.schedulerFor(settings)).nodeSizes?.(settings);
    }
    const commands =
      hasRanks || tasksOfJob(settings) > 1 ? commandsOf(plan, stage).slice(0, COMMANDS_LOOKED_INTO) : [];
    const named = new Map(
      commands.flatMap((command) =>
        scriptsNamedBy(command, resolve(cwd, command.options?.cwd ?? settings.cwd ?? '.')),
      ),
    );
    for (const [path, word] of named) if (isLauncherScript(path)) launcherScripts.push(word);
  }
  return { nodes, launcherScripts: unique(launcherScripts) };
}

/** Where each of its words may lead: from its directory, from one that it changes to, or by the PATH. */
function scriptsNamedBy({ text, values }: Command, directory: string): [path: string, word: string][] {
  const valueOf = (name: string) => itemsOf(valueIn(values, name) ?? process.env[name])[0] ?? '';
  const expand = (word: string) =>
    word.replace(/^~(?=\/)/, homedir()).replace(/\$\{?(\w+)\}?/g, (_, name: string) => valueOf(name));
  const words = wordsOfCommand(text);
  const entered = words.flatMap((word, at) =>
    words[at - 1] === 'cd' ? resolve(directory, expand(word)) : [],
  );
  const programs = text.split(/[;&|(\n]/).map((part) => part.trim().split(/\s/, 1)[0]);
  const onPath = process.env.PATH?.split(':') ?? [];
  return words.flatMap((word) =>
    [directory, ...entered, ...(programs.includes(word) && !word.includes('/') ? onPath : [])].map(
      (folder): [string, string] => [resolve(folder, expand(word)), word],
    ),
  );
}

function isLauncherScript(path: string): boolean {
  const start = tolerantly(() =>
    statOf(path)?.target.isFile() ? readBytes(path, 0, SCRIPT_BYTES) : undefined,
  );
  return (
    start !== undefined && !start.includes(0) && namesLauncher(start.toString().replace(/^\s*#.*/gm, ''))
  );
}
