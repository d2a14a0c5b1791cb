export const row = (...cells) => console.log(`| ${cells.join(' | ')} |`);

/**
 * Gives a function that finds the median seconds of each script, as `sh` runs it. The scripts take turns, so that a busy
 * moment hits all alike. `reset` is not timed.
 */
export const racer =
  (sh) =>
  async (rounds, scripts, reset = ':') => {
    const times = Object.fromEntries(Object.keys(scripts).map((name) => [name, []]));
    for (let round = 0; round < rounds; round++) {
      for (const [name, script] of Object.entries(scripts)) {
        const { stdout } = await sh(
          `set -e; ${reset}; start=$EPOCHREALTIME; { ${script}; } >/dev/null; echo $start $EPOCHREALTIME`,
        );
        const [start, end] = stdout.split(' ').map(Number);
        times[name].push(end - start);
      }
    }
    return Object.fromEntries(
      Object.entries(times).map(([name, all]) => [name, all.sort((a, b) => a - b)[rounds >> 1]]),
    );
  };
