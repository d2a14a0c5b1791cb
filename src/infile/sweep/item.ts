/** One entry of a JSON or YAML list. Its scalars are text, or null. */
export interface Item {
  value: unknown;
  line: number;
}
