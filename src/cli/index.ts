export { main } from './main.js';
export { manPage, settingsTables } from './reference.js';
