// The programs that start a command's ranks.

/** In capitals it is a variable, such as `$MPIRUN`. */
const LAUNCHER = /(?<![\w.-])(?:srun|mpirun|mpiexec|orterun|prterun|aprun|ibrun|jsrun)(?![\w-])/i;

export function namesLauncher(text: string): boolean {
  return LAUNCHER.test(text);
}

/** Roughly, to find the scripts that it may call. */
export function wordsOfCommand(text: string): string[] {
  return text.split(/[\s;&|<>()"']+/).filter(Boolean);
}
