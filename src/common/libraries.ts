// Packages that are loaded at first use. They are half of the command's code, and most calls need none of them.
/* eslint-disable @typescript-eslint/no-require-imports -- import() would make every caller asynchronous */
import type * as Braces from 'brace-expansion';
import type * as Csv from 'csv-parse/sync';
import type * as Execa from 'execa';
import type * as Xml from 'fast-xml-parser';
import type Handlebars from 'handlebars';
import type * as Yaml from 'js-yaml';
import type * as Ora from 'ora';
import type * as StringWidth from 'string-width';
import type * as Unbash from 'unbash';

export interface Point {
  x: number;
  y: number;
}

/** The part of dagre that we use. Its own declarations do not resolve in an ES module. */
interface Dagre {
  layout: (graph: object) => void;
  Graph: new () => {
    setGraph(options: object): void;
    setNode(id: string, size: { width: number; height: number }): void;
    setEdge(from: string, to: string, label: object): void;
    graph(): { width: number; height: number };
    node(id: string): Point;
    edge(from: string, to: string): { points: Point[] };
  };
}

export const loadBraces = () => (require('brace-expansion') as typeof Braces).expand;
export const loadCsv = () => (require('csv-parse/sync') as typeof Csv).parse;
export const loadDagre = () => require('@dagrejs/dagre') as Dagre;
export const loadExeca = () => (require('execa') as typeof Execa).execa;
export const loadHandlebars = () => require('handlebars') as typeof Handlebars;
export const loadHandlebarsRuntime = () =>
  require('handlebars/runtime') as Pick<typeof Handlebars, 'template'>;
export const loadOra = () => (require('ora') as typeof Ora).default;
let unbash: typeof Unbash | undefined;
/** Remembered, since it is asked for at every node of a syntax tree. */
export const loadShellParser = () => (unbash ??= require('unbash') as typeof Unbash);
export const loadStringWidth = () => (require('string-width') as typeof StringWidth).default;
export const loadXml = () => require('fast-xml-parser') as typeof Xml;
export const loadYaml = () => require('js-yaml') as typeof Yaml;
