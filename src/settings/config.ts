import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { InputError, type Place } from '../common/errors.js';
import { loadXml, loadYaml } from '../common/libraries.js';
import { readTextFile } from '../common/text-file.js';
import { isMapping } from './kinds.js';
import { emptyLayer, type Layer, readLayer, stack } from './layers.js';
import { isAttended } from './schedulers.js';
import type { Given } from './table.js';

/** Puts the user's own config and `--configfile` beneath the flags. */
export async function withConfigFiles(flags: Layer): Promise<Layer> {
  const { configfile } = flags.given;
  return stack(
    await readOwnConfig(),
    configfile === undefined ? emptyLayer() : await readConfig(configfile),
    flags,
  );
}

/** What `--nolocal` stands for: the scheduler that the command's name or a config file gives, or else Slurm. */
export async function usualCluster(
  implied: Layer,
  { given: { configfile } }: Layer,
): Promise<Given['scheduler']> {
  const { scheduler = 'slurm' } = (
    await withConfigFiles(stack(implied, { given: { configfile }, origins: {} }))
  ).given;
  return isAttended({ scheduler }) ? 'slurm' : scheduler;
}

export async function readOwnConfig(): Promise<Layer> {
  const path = join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'slurmrunner', 'config.yml');
  return existsSync(path) ? readConfig(path) : emptyLayer();
}

export async function readConfig(path: string): Promise<Layer> {
  const text = await readTextFile(path, 'config file');
  const lines = text.split('\n');
  const at = (line: number): Place => ({ source: path, line, text: lines[line - 1] });
  const content = text.trimStart().startsWith('<') ? parseXml(text, at) : parseYaml(text, at);
  if (!isMapping(content)) {
    throw new InputError({
      place: at(lines.findIndex((line) => /^\s*[^\s#]/.test(line)) + 1),
      message: 'a config file must map settings to values',
      mend: 'Write one setting a line, with a space after the colon: mem: 16G',
    });
  }
  return readLayer(Object.entries(content), (name) => {
    const line = lineOfKey(lines, name);
    return line ? at(line) : { source: path };
  });
}

/** Text copied from a web page has no-break spaces where YAML needs plain ones: before and after a key. */
function withPlainSpaces(text: string): string {
  return text.replace(/^[ \u00a0-]*(?:[\w-]+:[ \u00a0]+)?/gm, (start) => start.replaceAll('\u00a0', ' '));
}

function parseYaml(text: string, at: (line: number) => Place): unknown {
  const { FAILSAFE_SCHEMA, loadAll, mergeTag, nullCoreTag, YAMLException } = loadYaml();
  // Scalars stay text, so that `account: 0123` and `module: 1.10` are not turned into other numbers.
  const schema = FAILSAFE_SCHEMA.withTags(nullCoreTag, mergeTag);
  try {
    const documents = loadAll(withPlainSpaces(text), { schema }).filter((document) => document !== null);
    return documents.every(isMapping) ? Object.assign({}, ...documents) : documents;
  } catch (error) {
    if (!(error instanceof YAMLException)) throw error;
    const place = at((error.mark?.line ?? 0) + 1);
    throw new InputError({
      place,
      message: `not valid YAML: ${error.reason}`,
      mend: place.text?.startsWith('```')
        ? 'Remove the ``` lines.'
        : 'Write key: value, indent with spaces, and quote a value that has : or # in it.',
    });
  }
}

/** Settings are the root element's children or attributes; a repeated child is a list. */
function parseXml(text: string, at: (line: number) => Place): unknown {
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- its successor is one more package, for one call
  const { XMLParser, XMLValidator } = loadXml();
  const attemptResult = XMLValidator.validate(text);
  if (attemptResult !== true) {
    throw new InputError({
      place: at(attemptResult.err.line),
      message: `not valid XML: ${attemptResult.err.msg}`,
    });
  }
  const parser = new XMLParser({
    ignoreAttributes: false,
    attributeNamePrefix: '',
    ignoreDeclaration: true,
    ignorePiTags: true,
    parseTagValue: false,
  });
  const [root] = Object.values(parser.parse(text) as Record<string, unknown>);
  return root === '' ? {} : root;
}

/** Parsers give no positions, so find the key in the text: the least indented match is the top-level one. */
function lineOfKey(lines: string[], name: string): number | undefined {
  const key = name.replace(/[^\w]/g, '\\$&');
  const pattern = new RegExp(`^(?!\\s*#)(?:.*[\\s{,])?(?:["']?${key}["']?\\s*[:=]|.*<${key}[\\s/>])`);
  const matches = lines.flatMap((text, index) =>
    pattern.test(text) ? [{ index, depth: text.search(/\S/) }] : [],
  );
  const [best] = matches.sort((a, b) => a.depth - b.depth);
  return best && best.index + 1;
}
