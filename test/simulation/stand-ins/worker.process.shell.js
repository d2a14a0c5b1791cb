export class Shell {
  alive = true;
  tree = {};
  pids = [];
  stepIds = [];
  busyMilliseconds = 0;

  constructor(environment, { log = {} }) {
    Object.assign(this, { environment, log });
  }

  run(invocation) {
    const { execution, exit } = simulated.part.execute(simulated, invocation);
    this.tree.execution = this.log.execution = execution;
    return exit;
  }

  endOutput() {}
  close() {}
}
