import { InputError, type Place } from '../../common/errors.js';

export const NAME = /^[A-Za-z_]\w*$/;

/** Bash, the loader or slurmrunner obeys these, or will not let them be set. */
const OF_THE_SHELL =
  /^(PATH|IFS|HOME|PWD|OLDPWD|CDPATH|ENV|SHELL|SHELLOPTS|GLOBIGNORE|LANG|TMPDIR|TMOUT|PS4|OPTIND|E?UID|PPID|GROUPS|S?RANDOM|SECONDS|LINENO|FUNCNAME|PIPESTATUS|DIRSTACK|HISTCMD|POSIXLY_CORRECT|_|__proto__|BASH(_.*|OPTS|PID)?|EPOCH\w+|LD_(PRELOAD|LIBRARY_PATH|AUDIT)|(LC|SLURMRUNNER)_.*)$/;

export function isOfTheShell(name: string): boolean {
  return OF_THE_SHELL.test(name);
}

export function validateName(name: string, place?: Place): void {
  if (!isOfTheShell(name)) return;
  throw new InputError({
    place,
    message: `a variable called ${name} would change the shell that runs the command`,
    mend: `Give it another name, such as my_${name.toLowerCase()}.`,
  });
}

/** `Sample ID` becomes `Sample_ID`. Empty for a title with no letter from A to Z and no digit. */
export function nameOf(title: string): string {
  if (NAME.test(title)) return title;
  const words = title.normalize('NFKD').replace(/\p{M}/gu, '').match(/\w+/g) ?? [];
  return words.join('_').replace(/^\d/, '_$&');
}
