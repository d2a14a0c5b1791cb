import { BadValue } from '../common/errors.js';

const MAX_HOSTS = 100_000;
const ONE_PATTERN = /(?:[\w.-]|\[\d+(?:-\d+)?(?:,\d+(?:-\d+)?)*\])+/g;

/** Expands a Slurm host list: `n[01-03],gpu7` is n01, n02, n03 and gpu7. */
export function expandHosts(list: string): string[] {
  if (/[^\s,]/.test(list.replace(ONE_PATTERN, ''))) {
    throw new BadValue('expected node names such as n[01-04],gpu7');
  }
  return (list.match(ONE_PATTERN) ?? []).flatMap(expandPattern);
}

function expandPattern(pattern: string): string[] {
  const [, prefix, ranges, rest = ''] = /^(.*?)\[(.*?)\](.*)$/.exec(pattern) ?? [];
  if (prefix === undefined || ranges === undefined) return [pattern];
  const endings = expandPattern(rest);
  const hosts: string[] = [];
  for (const range of ranges.split(',')) {
    const [first = '', last = first] = range.split('-');
    if (Number(last) < Number(first)) throw new BadValue(`the range ${range} runs backwards`);
    for (let number = Number(first); number <= Number(last); number++) {
      for (const ending of endings) hosts.push(prefix + String(number).padStart(first.length, '0') + ending);
      if (hosts.length > MAX_HOSTS) throw new BadValue(`it names more than ${MAX_HOSTS} nodes`);
    }
  }
  return hosts;
}
