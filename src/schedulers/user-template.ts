import { messageOf, type Place } from '../common/errors.js';
import { loadHandlebars } from '../common/libraries.js';
import { didYouMean } from '../common/nearest.js';
import { readTextFile } from '../common/text-file.js';
import type { Diagnostics } from '../settings/conflicts.js';
import { KEYS } from '../settings/table.js';
import { HELPERS, VARIABLES } from './render.js';
import { fromTemplateToolkit } from './template-toolkit.js';

const KNOWN = [...VARIABLES, ...KEYS];
const KNOWN_HELPERS = [...Object.keys(HELPERS), 'if', 'unless', 'each', 'with', 'lookup'];

/** Reads a `template_file` as Handlebars, and reports what would make a wrong script of it. */
export async function readUserTemplate(path: string, diagnostics: Diagnostics): Promise<string> {
  const written = await readTextFile(path, 'template');
  const lines = written.split('\n');
  const at = (line: number): Place => ({ source: path, line, text: lines[line - 1] });
  const errorCount = diagnostics.errors.length;

  // Kept as a blank comment, so that line numbers hold.
  const current = lines.map((line, index) => {
    if (!/^#SBATCH\s+--share\s*$/.test(line)) return line;
    diagnostics.warnings.push({
      place: at(index + 1),
      message: 'Slurm 19.05 removed --share, so this line is dropped',
    });
    return '#';
  });
  const template = written.includes('[%')
    ? fromTemplateToolkit(current.join('\n'), at, diagnostics)
    : current.join('\n');
  if (diagnostics.errors.length > errorCount) return template;

  try {
    const uses = findUses(template);
    for (const { name, line, known } of uses.unknown) {
      diagnostics.errors.push({
        place: at(line),
        message: `the template uses "${name}", which does not exist`,
        mend: didYouMean(name, known) ?? 'Values of your own go under vars.',
      });
    }
    if (!uses.runsCommands) {
      diagnostics.errors.push({
        place: { source: path },
        message: 'the template never runs the commands',
        mend: 'End it with {{COMMAND}} or {{> run}}.',
      });
    }
  } catch (error) {
    const line = Number(/on line (\d+)| - (\d+):\d+/.exec(messageOf(error))?.slice(1).find(Boolean) ?? 1);
    diagnostics.errors.push({
      place: at(line),
      message: `not a valid Handlebars template: ${messageOf(error).split('\n').at(-1)}`,
    });
  }
  if (!template.startsWith('#!')) {
    diagnostics.errors.push({
      place: at(1),
      message: 'a job script must start with #!',
      mend: 'Begin it with #!/bin/bash',
    });
  }
  return template;
}

/** Handlebars renders a misspelt name as nothing, so find those first. */
function findUses(template: string) {
  const handlebars = loadHandlebars();
  class Uses extends handlebars.Visitor {
    readonly unknown: { name: string; line: number; known: string[] }[] = [];
    runsCommands = false;
    /** Inside `each` and `with`, a name may be a field of the item. */
    private depth = 0;

    override BlockStatement(block: hbs.AST.BlockStatement): void {
      const changesContext = !['if', 'unless'].includes(block.path.original);
      this.accept(block.path);
      this.acceptArray(block.params);
      this.depth += Number(changesContext);
      this.acceptKey(block, 'program');
      this.acceptKey(block, 'inverse');
      this.depth -= Number(changesContext);
    }

    override PartialStatement({ name, loc }: hbs.AST.PartialStatement): void {
      const partial = 'original' in name ? name.original : '';
      if (partial === 'run') this.runsCommands = true;
      else this.unknown.push({ name: partial, line: loc.start.line, known: ['run'] });
    }

    override PathExpression({ parts: [name], data, loc }: hbs.AST.PathExpression): void {
      if (name === 'COMMAND') this.runsCommands = true;
      const known = [...KNOWN, ...KNOWN_HELPERS];
      if (name && !data && this.depth === 0 && !known.includes(name)) {
        this.unknown.push({ name, line: loc.start.line, known });
      }
    }
  }

  const uses = new Uses();
  uses.accept(handlebars.parse(template));
  return uses;
}
