// Only one page of rows is ever in the document. Cells are set as text, never as markup.
const PAGE = 25;
const part = (id) => document.getElementById(id);
const { names, columns, attention } = JSON.parse(part("data").textContent);
const isNumeric = columns.map((cells) => cells.some((cell) => typeof cell === "number"));
const searched = columns.filter(
  (cells, column) => !isNumeric[column] || cells.every((cell) => cell % 1 === 0),
);
const troubled = new Set(attention);
const collator = new Intl.Collator("en", { numeric: true });
const figures = new Intl.NumberFormat("en", {
  maximumSignificantDigits: 5,
  maximumFractionDigits: 2,
  roundingPriority: "morePrecision",
});

const order = (columns[0] ?? []).map((_, row) => row);
let matches = order;
let first = 0;

function spell(cell) {
  if (typeof cell !== "number" || Number.isInteger(cell)) return cell ?? "";
  return Math.abs(cell) < 1e-4 ? cell.toExponential(2) : figures.format(cell);
}

function draw() {
  const body = part("rows").tBodies[0];
  body.replaceChildren();
  for (const row of matches.slice(first, first + PAGE)) {
    const line = body.insertRow();
    columns.forEach((cells, column) => {
      const cell = line.insertCell();
      cell.textContent = spell(cells[row]);
      cell.title = cells[row] ?? "";
      cell.className = isNumeric[column] ? "" : "text";
    });
  }
  const last = Math.min(first + PAGE, matches.length);
  const [from, to, all] = [first + 1, last, matches.length].map(figures.format);
  part("place").textContent = last ? `${from} to ${to} of ${all}` : "no row matches";
  part("previous").disabled = first === 0;
  part("next").disabled = last === matches.length;
}

function filter() {
  const wanted = part("search").value.trim().toLowerCase();
  const onlyTroubled = part("attention").checked;
  const found = (cell) => String(cell ?? "").toLowerCase().includes(wanted);
  matches = order.filter(
    (row) =>
      (!onlyTroubled || troubled.has(row)) &&
      (!wanted || searched.some((cells) => found(cells[row]))),
  );
  first = 0;
  draw();
}

function sort(column, header) {
  const sign = header.ariaSort === "ascending" ? -1 : 1;
  for (const other of header.parentNode.cells) other.ariaSort = null;
  header.ariaSort = sign > 0 ? "ascending" : "descending";
  const cells = columns[column];
  const compare = isNumeric[column] ? (a, b) => a - b : collator.compare;
  // Empty cells come last either way.
  order.sort(
    (a, b) =>
      (cells[a] === null) - (cells[b] === null) ||
      (cells[a] === cells[b] ? 0 : sign * compare(cells[a], cells[b])),
  );
  filter();
}

const headers = part("rows").tHead.insertRow();
names.forEach((name, column) => {
  const header = headers.appendChild(document.createElement("th"));
  header.className = isNumeric[column] ? "" : "text";
  header.appendChild(document.createElement("button")).textContent = name;
  header.onclick = () => sort(column, header);
});
part("search").oninput = part("attention").onchange = filter;
for (const [id, step] of [["previous", -PAGE], ["next", PAGE]]) {
  part(id).onclick = () => {
    first += step;
    draw();
  };
}
draw();
