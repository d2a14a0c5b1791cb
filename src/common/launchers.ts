// The programs that start a command's ranks.

const LAUNCHER = /(?<![\w.-])(?:srun|mpirun|mpiexec|orterun|prterun|aprun|ibrun|jsrun)(?![\w-])/;

export function namesLauncher(text: string): boolean {
  return LAUNCHER.test(text);
}
