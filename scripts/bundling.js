// How the source is bundled, for the build and for the simulation.
import { readFileSync } from 'node:fs';
import Handlebars from 'handlebars';

const scriptOptions = JSON.parse(
  readFileSync(new URL('../src/schedulers/template-options.json', import.meta.url), 'utf8'),
);

// Compiled here, our templates need only Handlebars' small runtime.
const precompile = {
  name: 'precompile',
  setup: (bundler) =>
    bundler.onLoad({ filter: /\.hbs$/ }, ({ path }) => {
      const options = path.endsWith('/report.hbs') ? { preventIndent: true } : { ...scriptOptions };
      return { contents: `export default ${Handlebars.precompile(readFileSync(path, 'utf8'), options)}` };
    }),
};

export const bundling = {
  bundle: true,
  platform: 'node',
  target: 'node20',
  plugins: [precompile],
  loader: { '.sh': 'text', '.browser.js': 'text' },
  mainFields: ['module', 'main'],
  logLevel: 'warning',
};
