// The simulation itself ends the commands of a worker that dies.
export class Guard {
  newToken() {}
  add() {}
  async release() {}
}
export const [reap, suspend] = [];
