export class Shell {
  alive = true;
  tree = {};
  pids = [];
  busyMilliseconds = 0;

  constructor(environment) {
    this.environment = environment;
  }

  run({ text }) {
    const { execution, exit } = simulated.task.execute(simulated, text);
    this.tree.execution = execution;
    return exit;
  }

  endOutput() {}
  close() {}
}
