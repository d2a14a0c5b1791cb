// What a command will need, from what others like it took. Workers, retries and `report` all ask here.

/** Of memory or of time, in any unit. */
export interface Observation {
  used: number;
  given?: number;
  /** It was stopped for lack of more, so `used` is only a lower bound. */
  ranOut?: boolean;
}

/** The share of the observations to cover, and the factor on top. */
export const CAUTION = {
  /** Among neighbours, who leave room for the few that take more. */
  typical: { quantile: 0.75, margin: 1.1 },
  /** In a job of its own. One outlier does not make all the others ask for its size. */
  alone: { quantile: 0.95, margin: 1.25 },
  slowest: { quantile: 1, margin: 1.1 },
  safe: { quantile: 1, margin: 1.25 },
  generous: { quantile: 1, margin: 1.5 },
};

/** One that used this much of its share may have sized itself from it, as `java -Xmx` does, and keeps it. */
const WELL_USED = 0.7;

/** Undefined with nothing to go by. */
export function estimate(observations: Observation[], caution: keyof typeof CAUTION): number | undefined {
  const { quantile, margin } = CAUTION[caution];
  const needs = observations.map(({ used, given = 0, ranOut }) => {
    if (ranOut) return 2 * Math.max(used, given);
    return used >= WELL_USED * given && used <= given ? given : used * margin;
  });
  return needs.sort((a, b) => a - b)[Math.ceil(quantile * needs.length) - 1];
}

export function roundUp(value: number, step: number): number {
  return Math.ceil(value / step) * step;
}
