// Keep and reject. A RAW and its JPEG are marked together, and the browser remembers the marks.
const STORE = `iqa-report-marks-1:${identity}`;
const twins = gather(cards, (card) => card.shot), history = [];
const marks = new Map(recall());
// With the score, since the next card from the camera may bring the same names.
const keyOf = (card) => `${card.score} ${card.name}`;
const markOf = (card) => marks.get(keyOf(card));

function recall() {
  try {
    return [...new Map(JSON.parse(localStorage.getItem(STORE)))];
  } catch {
    return [];
  }
}

function remember() {
  try {
    localStorage.setItem(STORE, JSON.stringify([...marks]));
    onbeforeunload = null;
  } catch {
    onbeforeunload = (event) => event.preventDefault(); // the marks would be lost
  }
}

function apply(changes) {
  for (const [card, value] of changes) value ? marks.set(keyOf(card), value) : marks.delete(keyOf(card));
  remember();
  showMarks();
}

// `wanted` holds pairs of a card and "keep", "reject" or undefined.
function mark(wanted) {
  const changes = wanted.flatMap(([card, value]) => twins.get(card.shot).map((twin) => [twin, value]));
  history.push(changes.map(([card]) => [card, markOf(card)]));
  apply(changes);
}

function undo() {
  if (history.length) apply(history.pop());
}

function keepOnly(card) {
  mark([...(groups.get(card.group) ?? []).map((other) => [other, "reject"]), [card, "keep"]]);
}

// A stack is rejected only if all its planes are.
const files = gather(cards, (card) => card.path ?? card.name);
function pathsMarked(value) {
  const isListed = (planes) => planes[value === "keep" ? "some" : "every"]((card) => markOf(card) === value);
  return [...files].filter(([, planes]) => isListed(planes)).sort((a, b) => a[1][0].number - b[1][0].number).map(([path]) => path);
}

function exportList(value) {
  // A byte of a name that is not UTF-8 came as a lone surrogate, and leaves as the byte.
  const pieces = pathsMarked(value).map((path) => `${path}\n`).join("").split(/([\udc80-\udcff])/u);
  const bytes = pieces.map((piece, n) => (n % 2 ? Uint8Array.of(piece.charCodeAt(0)) : piece));
  const href = URL.createObjectURL(new Blob(bytes, { type: "text/plain" }));
  Object.assign(element("a"), { href, download: `${value}.txt` }).click();
}

function showMark(figure) {
  figure.dataset.marked = markOf(figure.card) ?? "";
  for (const button of figure.querySelectorAll("[data-mark]")) button.setAttribute("aria-pressed", button.dataset.mark === markOf(figure.card));
}

function showMarks() {
  document.querySelectorAll("figure").forEach(showMark);
  byId("undo").disabled = !history.length;
  for (const value of ["keep", "reject"]) {
    const button = byId(`export-${value}`), listed = pathsMarked(value).length;
    Object.assign(button, { textContent: `${value}.txt (${count(listed)})`, disabled: !listed, onclick: () => exportList(value) });
  }
}

byId("undo").onclick = undo;
showMarks();
