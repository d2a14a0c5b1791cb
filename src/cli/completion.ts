import { Argument, Command, Help, type Option } from 'commander';
import { shellQuote } from '../common/shell.js';
import { EXIT, print, type Subcommand } from './context.js';

const PROGRAMS = ['slurmrunner', 'pbsrunner', 'mcerunner', 'parallelrunner'];
const SHELLS = { bash, zsh, fish };

export const completionCommand: Subcommand = {
  define: () =>
    new Command('completion')
      .description('Print a completion script for a shell')
      .addArgument(new Argument('<shell>', 'the shell').choices(Object.keys(SHELLS))),

  run({ command }) {
    print(SHELLS[command.args[0] as keyof typeof SHELLS](command.parent ?? command));
    return EXIT.done;
  },
};

/** Also those that its short help leaves out. */
function optionsOf(command: Command): Option[] {
  return new Help().visibleOptions(command);
}

/** What its first word may be, if that is one of a few. */
function wordsOf(command: Command): string[] {
  return [
    ...command.commands.map((each) => each.name()),
    ...(command.registeredArguments[0]?.argChoices ?? []),
  ];
}

function bash(root: Command): string {
  const words = (command: Command) =>
    `flags='${optionsOf(command)
      .map(({ long }) => long)
      .join(' ')}' words='${wordsOf(command).join(' ')}'`;
  const values = optionsOf(root).filter(({ argChoices }) => argChoices);
  return `_slurmrunner() {
  local current=\${COMP_WORDS[COMP_CWORD]} flags words
  case \${COMP_WORDS[1]} in
${root.commands.map((command) => `    ${command.name()}) ${words(command)} ;;`).join('\n')}
    *) ${words(root)}; ((COMP_CWORD == 1)) || words= ;;
  esac
  case \${COMP_WORDS[COMP_CWORD - 1]} in
${values.map(({ long, argChoices = [] }) => `    ${long}) words='${argChoices.join(' ')}' ;;`).join('\n')}
  esac
  if [[ $current == -* ]]; then words=$flags; fi
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}
complete -o default -F _slurmrunner ${PROGRAMS.join(' ')}`;
}

function zsh(root: Command): string {
  const spec = ({ long, description, required, argChoices }: Option) =>
    shellQuote(
      `*${long}[${description.replace(/[[\]:\\]/g, '\\$&')}]${required ? `:value:${argChoices ? `(${argChoices.join(' ')})` : '_files'}` : ''}`,
    );
  const call = (command: Command) => {
    const words = wordsOf(command);
    return [
      '_arguments',
      ...optionsOf(command).map(spec),
      shellQuote(`1:word:${words.length > 0 ? `(${words.join(' ')})` : '_files -/'}`),
    ].join(' \\\n        ');
  };
  return `#compdef ${PROGRAMS.join(' ')}
_slurmrunner() {
  case $CURRENT:$words[2] in
${root.commands.map((command) => `    <3->:${command.name()})\n      shift words; ((CURRENT--))\n      ${call(command)} ;;`).join('\n')}
    *)
      ${call(root)} ;;
  esac
}
if [[ $funcstack[1] == _slurmrunner ]]; then _slurmrunner "$@"; else compdef _slurmrunner ${PROGRAMS.join(' ')}; fi`;
}

function fish(root: Command): string {
  const lines = (command: Command, condition: string) => [
    ...optionsOf(command).map(({ long = '', description, required, argChoices }) => {
      const value = argChoices ? ` -x -a '${argChoices.join(' ')}'` : required ? ' -r' : '';
      return `  complete -c $program -n '${condition}' -l ${long.slice(2)}${value} -d ${shellQuote(description)}`;
    }),
    ...(command !== root && wordsOf(command).length > 0
      ? [`  complete -c $program -n '${condition}' -f -a '${wordsOf(command).join(' ')}'`]
      : []),
  ];
  return [
    `for program in ${PROGRAMS.join(' ')}`,
    ...root.commands.map(
      (command) =>
        `  complete -c $program -n __fish_is_first_arg -f -a ${command.name()} -d ${shellQuote(command.summary() || command.description())}`,
    ),
    ...lines(root, `not __fish_seen_subcommand_from ${wordsOf(root).join(' ')}`),
    ...root.commands.flatMap((command) => lines(command, `__fish_seen_subcommand_from ${command.name()}`)),
    'end',
  ].join('\n');
}
