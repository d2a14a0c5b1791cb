// What to write in place of a line whose effect is lost. Each answer must work when it is pasted.
import { existsSync } from 'node:fs';
import { isAbsolute, join } from 'node:path';
import type { Assignment, Command as Call, ParsedScript, SyntaxNode, Word } from 'unbash';
import { asWritten, nameAssignedBy } from '../../common/assignments.js';
import { unique } from '../../common/collections.js';
import type { Command, Stage } from '../../plan/types.js';
import { expandHome } from '../../settings/kinds.js';
import { certainTextOf } from '../../shell/expansion.js';
import { callOf, someNode } from '../../shell/tree.js';
import { directiveLine } from '../assignments.js';
import { type Change, doesWork, kindOfChange, startsWithTest, trailingChanges } from '../shell/changes.js';
import { definitionsIn, takesValueFromFiles } from '../shell/names.js';
import { adviceInWords } from './advice-in-words.js';
import { PastedSettings } from './pasted-settings.js';

const ON_ONE_LINE = 'Put it at the start of each command that needs it, joined with &&.';

export class Mender {
  private readonly pasted: PastedSettings;
  /** What `popd` and `cd -` go back to. */
  private readonly pushed: string[] = [];
  private previous = '.';
  private text = '';
  /** The infile's variables that the line names. An `#HPC` line can name them too. */
  private ofInfile: string[] = [];

  constructor(source: string) {
    this.pasted = new PastedSettings(source);
  }

  /** For a line that stays a command. */
  passOver({ line }: Command): void {
    this.pasted.passCommand(line);
  }

  mend(command: Command, stage: Stage, script: ParsedScript, changes: Change[]): string {
    this.pasted.moveTo(command.line, stage);
    this.text = asWritten(command);
    this.ofInfile = (command.assignments ?? []).map(nameAssignedBy);
    const inWords = adviceInWords(script, changes, this.text);
    const lines = inWords ? undefined : this.replacementFor(script);
    if (!lines) {
      for (const name of definitionsIn(script)) this.pasted.variables.set(name.slice(1), undefined);
      return inWords ?? ON_ONE_LINE;
    }
    if (isOfSeveralLines(this.text)) {
      return ['Move it to a file, such as setup.sh, and write in its place:', ...lines].join('\n  ');
    }
    return lines.length === 1
      ? `Write ${lines.join('')}`
      : ['Write these lines in its place:', ...lines].join('\n  ');
  }

  /** The work that the line starts with, if any, and then a directive for each change. */
  private replacementFor(script: ParsedScript): string[] | undefined {
    if (isOfSeveralLines(this.text)) return this.asSetup(script, 'source setup.sh');
    const steps = stepsOf(script);
    const firstChange = steps.findIndex((step) => someNode(step, isChange));
    const [work, rest] = [steps.slice(0, firstChange), steps.slice(firstChange)];
    const isConditional = startsWithTest(script) || !rest.every(isChange);
    if (isConditional) return this.asSetup(script);

    const before = this.text
      .slice(0, rest[0]?.pos)
      .replace(/(&&|;)\s*$/, '')
      .trim();
    const lines = [
      work.length > 0 ? this.pasted.addCommand(before) : [],
      ...rest.map((step) =>
        takesValueFromFiles(step) ? this.saveVariables(step) : this.directivesFor(step),
      ),
    ];
    return lines.every((each) => each !== undefined) ? lines.flat() : undefined;
  }

  /** Setup runs again in every job, and by then the files may have changed. */
  private saveVariables(step: SyntaxNode): string[] {
    const names = unique(definitionsIn(step)).map((name) => name.slice(1));
    for (const name of names) this.pasted.variables.set(name, undefined);
    const file = `saved-${names.join('-')}.sh`;
    return [
      ...this.pasted.addWait(),
      ...this.pasted.addCommand(`(${this.textOf(step)} && declare -p ${names.join(' ')} > ${file})`),
      ...this.pasted.addSetup(`source ./${file}`, true),
    ];
  }

  private directivesFor(step: SyntaxNode): string[] | undefined {
    if (step.type !== 'Command') return this.asSetup(step);
    const { name, args, words } = callOf(step);
    const kind = kindOfChange(step);
    const plain = args.map((arg) => (arg.type === 'Word' ? this.valueOf(arg) : undefined));
    const isPlain = plain.every((word) => word !== undefined && !/^-|\s/.test(word));
    const [verb, ...operands] = plain as string[];

    if (kind === 'directory') return this.changeDirectory(name, args.at(-1));
    if (kind === 'variables' && (name === '' || name === 'export')) return this.assign(step);
    if (name === 'set' && words.join(' ') === '-o pipefail') return ['#HPC pipefail=1'];
    const loads = kind === 'module' && (name === 'ml' || verb === 'load' || verb === 'add');
    const modules = verb === 'load' || verb === 'add' ? operands : (plain as string[]);
    const comesFirst =
      !this.pasted.setupMentions(/\b(module|ml|source|MODULEPATH)\b|^\. /) && !this.pasted.condaEnv;
    if (loads && isPlain && comesFirst && !/^(unload|purge|swap|use|reset|restore)$/.test(verb ?? '')) {
      return this.pasted.addModules(modules);
    }
    const activates = verb === 'activate' && operands.length === 1 && (kind === 'conda' || name === 'source');
    if (name === 'micromamba') {
      return this.pasted.addSetup(`eval "$(micromamba shell hook -s bash)" && ${this.textOf(step)}`);
    }
    if (activates && isPlain && !this.pasted.setupMentions(/conda|mamba|\b(module|ml)\b/)) {
      return this.pasted.set('conda_env', operands.join(''));
    }
    return this.asSetup(step);
  }

  private changeDirectory(name: string, target: Word | Assignment | undefined): string[] | undefined {
    const { cwd } = this.pasted;
    const typed = target ? target.type === 'Word' && this.valueOf(target) : '~';
    // Nobody can say whether a variable will hold a whole path or a step from here.
    if (!typed || (typed.startsWith('${') && cwd !== '.')) return undefined;
    const onward = isAbsolute(typed) || typed === '~' ? typed : join(cwd, typed);
    const next = name === 'popd' ? (this.pushed.pop() ?? '.') : typed === '-' ? this.previous : onward;
    if (name === 'pushd') this.pushed.push(cwd);
    this.previous = cwd;
    // An earlier command may be what makes it.
    const mustWait = !existsSync(expandHome(next));
    return [...(mustWait ? this.pasted.addWait() : []), ...this.pasted.set('cwd', next)];
  }

  private assign(step: Call): string[] | undefined {
    const parts = [...step.prefix, ...step.args];
    const assignments = parts.filter((part) => part.type === 'Assignment');
    if (assignments.length < parts.length) return this.asSetup(step);
    return assignments.flatMap((assignment) => {
      const { name, value, append, index } = assignment;
      const isScalar = value.type === 'Word' && !append && !index;
      const literal = isScalar && !/:~/.test(value.text) ? certainTextOf(value) : undefined;
      this.pasted.variables.set(name, isScalar ? this.valueOf(value) : undefined);
      const fitsEnv =
        literal !== undefined &&
        name !== 'IFS' &&
        /^[^'"\p{Cc}]*$/u.test(literal) &&
        literal === literal.trim();
      if (fitsEnv && !this.pasted.setupMentions(new RegExp(`\\b${name}\\b`))) {
        return directiveLine('env', `${name}=${literal}`);
      }
      return this.addSetup(
        `${isScalar && name !== 'IFS' ? 'export ' : ''}${this.textOf(assignment)}`,
        assignment,
      );
    });
  }

  /** Setup can hold any line that does no work, but not a change of directory. */
  private asSetup(node: SyntaxNode, inItsPlace?: string): string[] | undefined {
    const isBeyondSetup = ({ kind }: Change) => kind === 'directory' || kind === 'exit';
    if (doesWork(node) || trailingChanges(node).some(isBeyondSetup)) return undefined;
    for (const name of definitionsIn(node)) this.pasted.variables.set(name.slice(1), undefined);
    if (inItsPlace) return this.pasted.addSetup(inItsPlace);
    // A setup line that fails stops its batch, and a test or a sum of 0 is no failure.
    const last = node.type === 'Script' ? (node.commands.at(-1)?.command ?? node) : node;
    const mayBeFalse = last.type === 'AndOr' || /^(\(\(|let )/.test(this.textOf(last));
    const text =
      node.type === 'Script'
        ? this.text.slice(0, node.commands.at(-1)?.command.end).trim()
        : this.textOf(node);
    return this.addSetup(`${text}${mayBeFalse ? ' || true' : ''}`, node);
  }

  private addSetup(line: string, node: SyntaxNode): string[] {
    const looksAtFiles =
      /\$\(|`|[*?<]|PWD|\[ /.test(line) || someNode(node, (each) => kindOfChange(each) === 'source');
    return this.pasted.addSetup(line.replace(/\\?\n\s*/g, ' '), looksAtFiles);
  }

  private valueOf(word: Word): string | undefined {
    return certainTextOf(word, (variable) =>
      this.ofInfile.includes(variable) ? `\${${variable}}` : this.pasted.valueOf(variable),
    );
  }

  private textOf({ pos, end }: SyntaxNode): string {
    return this.text.slice(pos, end);
  }
}

/** A directive has one line, and only a continued line can be joined with a space. */
function isOfSeveralLines(text: string): boolean {
  return /(?<![\\&|]\s*)\n/.test(text);
}

function isChange(node: SyntaxNode): boolean {
  const kind = kindOfChange(node);
  return kind !== undefined && kind !== 'exit';
}

/** The parts of a line that run one after another. What follows `||` is dropped if it only gives up. */
function stepsOf({ commands }: ParsedScript): SyntaxNode[] {
  return commands.flatMap(({ command }): readonly SyntaxNode[] => {
    if (command.type !== 'AndOr') return [command];
    const steps = command.commands.filter(
      (each, index) => command.operators[index - 1] !== '||' || someNode(each, isChange),
    );
    const isChain = steps.every((each) => command.operators[command.commands.indexOf(each) - 1] !== '||');
    return isChain ? steps : [command];
  });
}
