// The report's table of commands. Cells are only ever filled through textContent.
const PAGE = 100;
const byId = (id) => document.getElementById(id);
const table = byId('commands');
const data = JSON.parse(byId('rows').textContent);
const STATE = data.headings.indexOf('State');
const rows = data.rows.map((cells) => ({ cells: [...cells.slice(0, -1), data.texts[cells.at(-1)]] }));

let matching = rows;
let first = 0;

function draw() {
  const body = table.tBodies[0];
  body.replaceChildren();
  for (const { cells } of matching.slice(first, first + PAGE)) {
    const row = body.insertRow();
    for (const value of cells) Object.assign(row.insertCell(), { textContent: value ?? '', title: value ?? '' });
    row.cells[STATE].className = cells[STATE].split(/[: ]/)[0];
  }
  const last = Math.min(first + PAGE, matching.length);
  byId('shown').textContent = `${Math.min(first + 1, last)} to ${last} of ${matching.length}`;
  byId('previous').disabled = first === 0;
  byId('next').disabled = last === matching.length;
}

function filter() {
  const words = byId('filter').value.toLowerCase().split(/\s+/);
  matching = rows.filter((row) => words.every((word) => !word || (row.text ??= row.cells.join(' ').toLowerCase()).includes(word)));
  first = 0;
  draw();
}

/** Empty cells, and metrics that are no number, come last in either direction. */
function sort(heading) {
  const column = heading.cellIndex;
  const sign = heading.ariaSort === 'ascending' ? -1 : 1;
  for (const other of heading.parentElement.cells) other.ariaSort = null;
  heading.ariaSort = sign > 0 ? 'ascending' : 'descending';
  // The values of a sweep are text, and most of them are numbers.
  const isNumber = (cell) => cell !== null && Number.isFinite(Number(cell));
  const all = rows.map(({ cells }) => cells[column]);
  const isNumeric = all.some((cell) => typeof cell === 'number') || all.every((cell) => cell === null || isNumber(cell));
  for (const [at, cell] of all.entries()) rows[at].key = !isNumeric ? cell : isNumber(cell) ? Number(cell) : null;
  rows.sort(({ key: a }, { key: b }) => (a === null) - (b === null) || sign * ((a > b) - (a < b)));
  filter();
}

function turn(pages) {
  first += pages * PAGE;
  draw();
}

for (const text of data.headings) {
  const heading = table.tHead.rows[0].appendChild(document.createElement('th'));
  heading.appendChild(document.createElement('button')).textContent = text;
  heading.addEventListener('click', () => sort(heading));
}
byId('filter').addEventListener('input', filter);
byId('previous').addEventListener('click', () => turn(-1));
byId('next').addEventListener('click', () => turn(1));
draw();
