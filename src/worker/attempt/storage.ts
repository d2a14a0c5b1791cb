import { randomBytes } from 'node:crypto';
import { basename, dirname } from 'node:path';
import { shellQuote as quote } from '../../common/shell.js';

/** Shell that moves one file, under a temporary name until it is whole. */
export function transferScript(how: string, from: string, to: string, fetching: boolean): string {
  const isLocal = (path: string) => path.startsWith('/');
  // A file that is not in the store is for the check of inputs to report: it may be in place already.
  const absent =
    fetching && isLocal(from) && (how === 'copy' || how === 'rsync')
      ? `[ -e ${quote(from)} ] || exit 0\n`
      : '';
  const folder = isLocal(to) ? `mkdir -p ${quote(dirname(to))} || exit\n` : '';
  if (how === 'rsync') {
    // rsync itself renames a file into worker.
    const options = `--recursive --copy-links --perms --times --protect-args${isLocal(to) ? '' : ' --mkpath'}`;
    return `${absent}${folder}exec rsync ${options} ${quote(from)} ${quote(`${dirname(to)}/`)}`;
  }
  if (!isLocal(to)) return fill(how, from, to);

  const draft = `${dirname(to)}/.${randomBytes(6).toString('hex')}.${basename(to).slice(-100)}`;
  const unchanged = `[ -f ${quote(to)} ] && [ "$(stat -Lc '%s %y' ${quote(from)})" = "$(stat -Lc '%s %y' ${quote(to)})" ] && exit 0\n`;
  return [
    absent + (how === 'copy' && fetching ? unchanged : '') + folder,
    `_sr_draft=${quote(draft)}; trap 'rm -rf "$_sr_draft" "$_sr_draft.old"' EXIT\n`,
    `(${fill(how === 'copy' ? 'cp -RL --preserve=mode,timestamps {{from}} {{to}}' : how, from, draft)}\n) || exit\n`,
    `if [ -d "$_sr_draft" ] && [ -d ${quote(to)} ]; then mv -T ${quote(to)} "$_sr_draft.old"; fi\n`,
    `mv -fT "$_sr_draft" ${quote(to)}`,
  ].join('');
}

/** Quotes that the user put round a placeholder give way to ours. */
function fill(template: string, from: string, to: string): string {
  return template.replace(/(["']?){{\s*(from|to)\s*}}\1/g, (_, __, name) =>
    quote(name === 'from' ? from : to),
  );
}
