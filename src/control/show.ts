// `show`: a script that does for one command what its worker did.
import { unique } from '../common/collections.js';
import { InputError } from '../common/errors.js';
import { withOptions } from '../common/values.js';
import { plural, someOf } from '../common/words.js';
import { mayBeTheUsers } from '../files/shell-variables.js';
import { needsOf, variablesAmong } from '../infile/shell/names.js';
import { latestCopy } from '../record/formats/code-copies.js';
import type { CommandStatus } from '../record/rules/states.js';
import { shortDigest } from '../results/trace.js';
import { renderPrologue } from '../schedulers/render.js';
import { requestOf, type Share } from '../settings/requests.js';
import type { Settings } from '../settings/table.js';
import { parseShell, variablesWithoutDefault } from '../shell/tree.js';
import { type ByHand, scriptByHand } from '../worker/attempt/by-hand.js';
import type { Snapshot } from './observe/snapshot.js';
import { requireId, type Wanted, where } from './observe/where.js';
import { workingDirectoryOf } from './prepare/moved-run.js';
import { stageSpecOf } from './submit/job-spec.js';

/** Of several that are asked for, the one that failed. */
export function chooseOne(
  snapshot: Snapshot,
  { id, wanted }: { id?: number; wanted?: Wanted },
): CommandStatus {
  if (id) requireId(id, snapshot.run.plan);
  const asked = where(snapshot, wanted).statuses.filter(({ command }) => !id || command.id === id);
  const failed = asked.filter(({ state }) => state === 'failed');
  const [chosen, other] = failed.length > 0 ? failed : asked;
  if (chosen?.command.list) {
    throw new InputError({
      message: `command ${chosen.command.id} only stands for those that the list ${chosen.command.list.name} will give`,
      mend: 'Choose one of those once the list has been read.',
    });
  }
  if (chosen && !other) return chosen;
  const ids = (failed.length > 0 ? failed : asked).map(
    ({ command }) => `${command.id} (line ${command.line})`,
  );
  throw new InputError({
    message: chosen
      ? `show is for one command, and ${plural(ids.length, failed.length > 0 ? 'failed command' : 'command')} fit: ${someOf(ids)}`
      : `no command of the run as it is now has the id ${id}${wanted ? ' and those values' : ''}`,
    mend: 'Choose one with --id.',
  });
}

export function scriptFor(snapshot: Snapshot, status: CommandStatus): string {
  const { run, sizes } = snapshot;
  const { command, attempts } = status;
  const spec = stageSpecOf(snapshot, command.stage, { retryLevel: {} });
  const settings = withOptions(spec.settings, command);
  const share = attempts.at(-1)?.start.share ?? statedShare(requestOf(command, spec.settings, sizes));
  const copy = attempts.at(-1)?.start.codeCopy ?? latestCopy(run.paths, settings.snapshot);
  const script = scriptByHand({
    command,
    settings,
    // The command runs in the very shell that ran `setup`, unless it is in a container.
    spec: { ...spec, prologue: renderPrologue(spec.settings, settings.container !== undefined) },
    share,
    paths: run.paths,
    codeCopy: copy && run.paths.codeCopy(copy.name),
    cwd: workingDirectoryOf(run, process.cwd()),
    demanded: variablesOfUser(status, settings),
  });
  const title = `Command ${command.id} of ${run.paths.dir}, from line ${command.line} of ${run.manifest.infile}.`;
  return `#!/bin/bash\n# ${title.replace(/\p{Cc}/gu, '?')}\n${script}`;
}

function statedShare({ ranks, cpus, megabytes = 0 }: ReturnType<typeof requestOf>): Share | undefined {
  return (cpus ?? megabytes) ? { ranks, cpus: cpus ?? 1, megabytes, gpus: 0 } : undefined;
}

/** An attempt has recorded which variables it had from the user's shell. For the rest we go by their names. */
function variablesOfUser({ command, attempts }: CommandStatus, settings: Settings): ByHand['demanded'] {
  const { env, setup, module, conda_env } = settings;
  const isFromOutside = (name: string) =>
    mayBeTheUsers(name) && !(name in env) && !(name in (command.values ?? {}));
  const neededBy = (text: string) => {
    const script = parseShell(text);
    const names = script ? variablesAmong(needsOf(script)) : [];
    const required = variablesWithoutDefault(text);
    return names.filter((name) => isFromOutside(name) && /^[A-Za-z_]/.test(name) && required.includes(name));
  };
  const mayComeFromModule = (name: string) => (module.length > 0 || conda_env) && !process.env[name];
  const trace = attempts.findLast(({ end }) => end?.basis?.version)?.end?.basis;
  const recorded = Object.entries(trace?.variables ?? {}).flatMap(([name, digest]) =>
    digest === shortDigest('') ? [] : name,
  );
  return {
    bySetup: neededBy(setup.join('\n')).filter((name) => !mayComeFromModule(name)),
    byCommand: unique(trace ? recorded.filter(isFromOutside) : neededBy(command.text)),
  };
}
