// The observer is the library in `observer/`. The build makes it where it finds a compiler.

/** As Node names them. A cluster's nodes need not be of the login node's kind. */
export const OBSERVED_MACHINES = ['x64', 'arm64'];

export function observerLibrary(machine: string): string {
  return `observer-${machine}.so`;
}
