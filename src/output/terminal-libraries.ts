// Loaded at first use: together they are a fifth of the command's start, and a submission needs neither.
/* eslint-disable @typescript-eslint/no-require-imports -- import() would make every caller asynchronous */
import type * as Ora from 'ora';
import type * as StringWidth from 'string-width';

export function createSpinner(options: Ora.Options): Ora.Ora {
  return (require('ora') as typeof Ora).default(options);
}

/** The columns that the text takes on a terminal. */
export function stringWidth(text: string): number {
  if (!/[^ -~]/.test(text)) return text.length;
  return (require('string-width') as typeof StringWidth).default(text);
}
