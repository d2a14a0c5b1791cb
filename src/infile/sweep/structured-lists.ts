// A list in JSON or YAML, as the header and rows of a table.
import { unique } from '../../common/collections.js';
import { InputError, type Place, type Problem } from '../../common/errors.js';
import { sourceName } from '../../common/text-file.js';
import { isMapping } from '../../settings/kinds.js';
import type { Item } from './item.js';
import { readJsonItems } from './json-list.js';
import { headerOf, type Table, TABLE_FILE } from './rows.js';
import { readYamlItems } from './yaml-list.js';

/** The variable of a list whose items are plain values. */
const ITEM = 'item';

const STARTS_AS_JSON = /^\s*(\{\s*"|\[\s*([[{"\]]|-?\d[\d.eE+-]*\s*[,\]]))/;
const STARTS_AS_YAML = /^(?:[ \t]*(?:#.*|---.*|%YAML.*)?\n){0,200}[ \t]*-(?:[ \t]+\S|[ \t]*\n[ \t]+\S)/;

export function formatOf(text: string, file: string): 'JSON' | 'YAML' | undefined {
  if (/\.ya?ml$/i.test(file)) return 'YAML';
  if (/\.(json|jsonl|ndjson)$/i.test(file) || STARTS_AS_JSON.test(text)) return 'JSON';
  return STARTS_AS_YAML.test(text) && !TABLE_FILE.test(file) ? 'YAML' : undefined;
}

/** For text that `each=NAME from` takes line by line. That suits JSON lines, so this asks for more than `formatOf` does. */
export function listWarning(text: string, file: string, name: string): Problem | undefined {
  const isYaml = STARTS_AS_YAML.test(text) && !/^[^-#%\s]/m.test(text);
  const isArray = /^\s*\[/.test(text) && STARTS_AS_JSON.test(text) && !/\][ \t]*\n\s*\[/.test(text);
  if (!isYaml && !isArray) return undefined;
  return {
    message: `${sourceName(file)} is a ${isYaml ? 'YAML' : 'JSON'} list, and $${name} is each of its lines as it stands`,
    mend: `To read its items, write each=${file}. Their keys are then the variables, and a plain value is $${ITEM}.`,
  };
}

/** `names` are those of `each=A,B from`, for items that are lists themselves. */
export function readStructuredList(
  text: string,
  source: string,
  format: 'JSON' | 'YAML',
  names?: string[],
): Table {
  const items = (format === 'JSON' ? readJsonItems : readYamlItems)(text, source);
  const hasKeys = items.some(({ value }) => isMapping(value));
  if (hasKeys && names) {
    throw new InputError({
      message: `the items of ${source} have names of their own`,
      mend: `Leave out "${names.join()} from".`,
    });
  }
  const keysOf = ({ value }: Item) => (isMapping(value) ? Object.keys(value) : []);
  const titles = names ?? (hasKeys ? unique(items.flatMap(keysOf)) : [ITEM]);
  const rows = items.map(({ value, line }) => {
    const place = { source, line };
    if (hasKeys && !isMapping(value)) {
      throw new InputError({
        place,
        message: 'this item has no keys, as the others have',
        mend: 'Give it the same keys.',
      });
    }
    const ofList = names && Array.isArray(value) ? value : [value];
    const values: unknown[] = isMapping(value)
      ? titles.map((key) => (Object.hasOwn(value, key) ? value[key] : null))
      : ofList;
    const cells = values.map((each, at) => cellOf(each, place, hasKeys || names ? titles[at] : undefined));
    return { cells, length: cells.length, line };
  });
  return { header: names ? headerOf(names) : { ...headerOf(titles), line: items[0]?.line ?? 1 }, rows };
}

function cellOf(value: unknown, place: Place, key?: string): string {
  if (value === null) return '';
  if (typeof value === 'string' && !value.includes('\0')) return value;
  const what = key === undefined ? 'this item' : `the value of ${key}`;
  if (typeof value === 'string') {
    throw new InputError({
      place,
      message: `${what} holds a NUL, which no shell variable can`,
      mend: 'Remove it.',
    });
  }
  throw new InputError({
    place,
    message: `${what} is nested, and a variable can hold only text or a number`,
    mend:
      key === undefined
        ? `For items that are lists, name their parts: each=A,B from ${place.source}`
        : 'The file must be a list of flat items. Give each part a key of its own, or put quotes round the whole value.',
  });
}
