// Under `update`, an infile's line always wins over a flag that can change a result. The user must hear of that.
import type { Problem } from '../../common/errors.js';
import { withOptions } from '../../common/values.js';
import { commandsOf } from '../../plan/build.js';
import type { Plan } from '../../plan/types.js';
import { RESULT_SETTINGS } from '../../results/trace.js';
import type { Layer } from '../../settings/layers.js';
import type { Given } from '../../settings/table.js';

export function beatenFlagWarnings({ given, origins }: Layer, plan: Plan): Problem[] {
  // Only what a config file gives has a line.
  const flags = RESULT_SETTINGS.filter((key) => key in given && origins[key]?.line === undefined);
  return flags.flatMap((key) => {
    const place = origins[key];
    const names = key === 'env' ? Object.keys(given.env ?? {}) : [''];
    return names.flatMap((name) => {
      const valueIn = (settings: Given) =>
        JSON.stringify(key === 'env' ? settings.env?.[name] : settings[key]);
      const beaten = plan.stages
        .flatMap(
          (stage) =>
            commandsOf(plan, stage).find(
              (each) => valueIn(withOptions(stage.given, each)) !== valueIn(given),
            ) ?? [],
        )
        .at(0);
      if (!beaten) return [];
      return {
        place,
        message: `the infile sets ${name || key} too, and its value wins, as for the command on line ${beaten.line}`,
        mend: name
          ? `Change it there. Or write the line ${name}=VALUE in place of #HPC env, and give ${name}=VALUE after the file's name.`
          : 'Change it there.',
      };
    });
  });
}
