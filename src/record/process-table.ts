import { describeDuration } from '../common/words.js';
import { replaceFile } from './files.js';
import type { CommandStatus } from './rules/states.js';

function cell(text: string): string {
  return text.replace(/[\\`*_[\]<>|&~$]/g, '\\$&').replaceAll('\n', '<br>');
}

/** The Perl tools' Markdown table. */
export function writeProcessTable(path: string, statuses: CommandStatus[]): void {
  const rows = statuses.map(({ command, state, attempts }) => {
    const { start, end } = attempts.at(-1) ?? {};
    const duration = start && end ? describeDuration((end.time - start.time) / 1000) : '';
    return `| ${command.id} | ${cell(command.text)} | ${end?.exitCode ?? end?.signal ?? ''} | ${duration} | ${state} |\n`;
  });
  replaceFile(
    path,
    `| Id | Command | Exit code | Duration | State |\n| --- | --- | --- | --- | --- |\n${rows.join('')}`,
  );
}
