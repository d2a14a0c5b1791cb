const TIME_STEPS = [
  1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, 86_400,
];
const MOST_TICKS = 7;

/** 1, 2 or 5 times a power of ten. */
function roundStep(span: number): number {
  const power = 10 ** Math.floor(Math.log10(span / MOST_TICKS));
  return power * ([1, 2, 5].find((factor) => span / (power * factor) <= MOST_TICKS) ?? 10);
}

/** The round numbers between two. */
export function ticksBetween(low: number, high: number, step = roundStep(high - low)): number[] {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, index) =>
    Number(((first + index) * step).toPrecision(12)),
  );
}

export function timeTicks(seconds: number): { seconds: number; label: string }[] {
  const ofClock =
    seconds > 3.5 ? TIME_STEPS.find((each) => seconds / each <= MOST_TICKS) : roundStep(seconds);
  const step = ofClock ?? 86_400 * roundStep(seconds / 86_400);
  const [unit, size] =
    step >= 86_400 ? ['d', 86_400] : step >= 3600 ? ['h', 3600] : step >= 60 ? ['m', 60] : ['s', 1];
  return ticksBetween(0, seconds, step).map((each) => ({ seconds: each, label: `${each / size}${unit}` }));
}
