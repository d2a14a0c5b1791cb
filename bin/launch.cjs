// Kept in old syntax, so that an old Node gets as far as the message.
module.exports = function launch(name) {
  if (parseInt(process.versions.node, 10) < 20) {
    console.error(name + ' needs Node.js 20 or later, and this is ' + process.version);
    process.exit(2);
  }
  // Answered here, because loading the bundle takes longer than starting Node.
  if (process.argv.length === 3 && process.argv[2] === '--version') {
    require('fs').writeSync(1, require('../package.json').version + '\n');
  } else {
    require('../dist/cli.cjs').main(name);
  }
};
