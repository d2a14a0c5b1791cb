// The items of a YAML list, or of several documents. Every scalar stays text, so `no` and `007` are as typed.
import type { Event } from 'js-yaml';
import { InputError } from '../../common/errors.js';
import { loadYaml } from '../../common/libraries.js';
import { countOf } from '../../common/words.js';
import { MAX_COMMANDS, tooManyRows } from '../limits.js';
import type { Item } from './item.js';

export function readYamlItems(text: string, source: string): Item[] {
  if (countOf(text, /^- /gm) > MAX_COMMANDS) throw tooManyRows(source);
  const { constructFromEvents, FAILSAFE_SCHEMA, mergeTag, nullCoreTag, parseEvents, YAMLException } =
    loadYaml();
  try {
    const events = parseEvents(text, {});
    const schema = FAILSAFE_SCHEMA.withTags(nullCoreTag, mergeTag);
    const documents = constructFromEvents(events, { source: text, schema });
    const [first] = documents;
    const isList = documents.length === 1 && Array.isArray(first);
    if (documents.some((each) => typeof each === 'string')) {
      throw new InputError({
        place: { source },
        message: 'this is no YAML list',
        mend: 'Start each item with "- ".',
      });
    }
    const lines = linesOfNodes(events, isList ? 2 : 1, text);
    const items = (isList ? (first as unknown[]) : documents).map((value, at) => ({
      value,
      line: lines[at] ?? 1,
    }));
    return isList ? items : items.filter(({ value }) => value !== null);
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    throw new InputError({
      place: { source, line: error.mark && error.mark.line + 1 },
      message: `this is not valid YAML: ${error.reason}`,
      mend: 'Indent with spaces, and put quotes round a value that holds ": " or starts with *, & or @.',
    });
  }
}

/** The line on which each node of that depth starts. A document's own node has the depth 1. */
function linesOfNodes(events: Event[], wanted: number, text: string): number[] {
  const { EVENT_ID } = loadYaml();
  const lines: number[] = [];
  let [depth, line, counted] = [0, 1, 0];
  for (const event of events) {
    if (event.type === EVENT_ID.POP) depth--;
    else if (event.type === EVENT_ID.DOCUMENT) depth++;
    else {
      const start =
        'start' in event ? event.start : 'valueStart' in event ? event.valueStart : event.anchorStart;
      for (; counted < start; counted++) if (text[counted] === '\n') line++;
      if (depth === wanted) lines.push(line);
      if ('start' in event) depth++;
    }
  }
  return lines;
}
