import { printable } from '../style.js';

/** Text for XML or HTML, in content or in an attribute, less the characters that XML cannot hold at all. */
export function escapeMarkup(text: string): string {
  return printable(text)
    .replace(/[\uFFFE\uFFFF]/g, '?')
    .replace(/[&<>"'\n\t]/g, (char) => `&#${char.charCodeAt(0)};`);
}

type Attributes = Record<string, string | number>;

/** `content` is markup already. */
export function element(name: string, attributes: Attributes, content = ''): string {
  const pairs = Object.entries(attributes).map(
    ([key, value]) =>
      ` ${key}="${typeof value === 'number' ? Number(value.toFixed(3)) : escapeMarkup(value)}"`,
  );
  return `<${name}${pairs.join('')}>${content}</${name}>`;
}
