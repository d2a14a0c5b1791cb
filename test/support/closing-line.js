/** Ends the run with one line of counts. Under CI=true a skipped test is a failure. */
export default class ClosingLine {
  onTestRunEnd(modules, unhandledErrors) {
    const states = modules.flatMap((module) =>
      [...module.children.allTests()].map((test) => test.result().state),
    );
    const count = (state) => states.filter((each) => each === state).length;
    const broken = modules.filter((module) => module.errors().length > 0).length + unhandledErrors.length;
    const skipped = states.length - count('passed') - count('failed');
    const strict = process.env.CI === 'true';
    const failed = count('failed') + broken + (strict ? skipped : 0);
    if (failed > 0) process.exitCode = 1;
    process.on('exit', () => {
      if (skipped > 0) {
        console.log(
          `WARNING: ${skipped} TESTS WERE SKIPPED. Those that use real schedulers need root on Debian.`,
        );
      }
      console.log(
        `${count('passed')} passed, ${failed} failed${skipped > 0 && !strict ? `, ${skipped} skipped` : ''}`,
      );
    });
  }
}
