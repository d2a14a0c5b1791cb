export class Shell {
  alive = true;
  tree = {};
  pids = [];
  busyMilliseconds = 0;

  constructor(environment) {
    this.environment = environment;
  }

  run(invocation) {
    const { execution, exit } = simulated.task.execute(simulated, invocation);
    this.tree.execution = execution;
    return exit;
  }

  endOutput() {}
  close() {}
}
