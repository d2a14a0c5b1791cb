// Makes a small genome, and reads for each lane. Sample N differs from it at base 500 × N of every chromosome,
// and all samples differ at base 2500, which a call against a normal must leave out.
import { mkdirSync, writeFileSync } from 'node:fs';

const [LENGTH, READ, FRAGMENT] = [3000, 100, 300];
let seed = 7;
const randomBase = () => 'ACGT'[(seed = (seed * 48271) % 2147483647) % 4];
const complement = (bases) => [...bases].map((base) => 'TGCA'['ACGT'.indexOf(base)]).join('');
const genome = [1, 2, 3].map(() => Array.from({ length: LENGTH }, randomBase).join(''));

writeFileSync('ref.fa', genome.map((bases, index) => `>chr${index + 1}\n${bases}\n`).join(''));
mkdirSync('reads', { recursive: true });
Object.entries({ ant: 2, bee: 2, cat: 1 }).forEach(([sample, lanes], index) => {
  const variants = [500 * (index + 1), 2500];
  const files = {};
  for (const [chromosome, reference] of genome.entries()) {
    const bases = reference.replace(/./g, (base, at) =>
      variants.includes(at + 1) ? complement(base) : base,
    );
    for (let start = 0; start + FRAGMENT <= LENGTH; start += 7) {
      const fragment = bases.slice(start, start + FRAGMENT);
      const mates = [fragment.slice(0, READ), [...complement(fragment.slice(-READ))].reverse().join('')];
      mates.forEach((read, mate) => {
        const name = `reads/${sample}_L${(start % lanes) + 1}_${mate + 1}.fq`;
        files[name] = `${files[name] ?? ''}@${chromosome}.${start}\n${read}\n+\n${'I'.repeat(READ)}\n`;
      });
    }
  }
  for (const [name, text] of Object.entries(files)) writeFileSync(name, text);
});
