// Keep and reject. The browser stores each mark under its own key, so that tabs cannot erase each
// other's. A card's id stands for its file and that file's content, however the path was spelled.
const KEY_PREFIX = "iqa-report-mark-2:", UNMARKED = "none", STATUS_MS = 4000;
const marks = new Map(), unsaved = new Map(), undoStack = [];
const markOf = (card) => (marks.get(card.id) === UNMARKED ? undefined : marks.get(card.id));
let statusTimer, reloadTimer;

function readStored(key) {
  try {
    return localStorage.getItem(key);
  } catch {
    return null; // storage is turned off
  }
}

function loadMarks() {
  for (const { id, isLocked } of cards) {
    const value = !isLocked && (unsaved.get(id) ?? readStored(KEY_PREFIX + id));
    value ? marks.set(id, value) : marks.delete(id);
  }
}

function storeMark(card, value = UNMARKED) {
  marks.set(card.id, value);
  try {
    localStorage.setItem(KEY_PREFIX + card.id, value);
    unsaved.delete(card.id);
  } catch {
    unsaved.set(card.id, value);
  }
}

// Release 0.2.0 stored all of a report's marks under one key, each by its score and name.
function migrateMarks() {
  const legacy = new Map(JSON.parse(readStored(`iqa-report-marks-1:${legacyStore}`)));
  for (const card of cards) {
    const [score, name] = card.legacyKey ?? [card.score, card.name];
    const value = legacy.get(`${score ?? undefined} ${name}`);
    if (value && !marks.has(card.id) && !card.isLocked) storeMark(card, value);
  }
}

// `requests` holds pairs of a card and "keep", "reject" or undefined. Twins are marked together.
function mark(requests) {
  const values = new Map(requests.flatMap(([card, value]) => twins.get(card.shot).map((twin) => [twin, value])));
  const changes = [...values].filter(([card, value]) => !card.isLocked && markOf(card) !== value);
  if (!changes.length) return;
  undoStack.push(changes.map(([card, value]) => ({ card, before: markOf(card), after: value })));
  for (const [card, value] of changes) storeMark(card, value);
  announce(changes.length > 1 ? `Changed the marks of ${plural(changes.length, "image")}.` : "");
  showMarks();
}

function undo() {
  loadMarks();
  // What another tab has marked since then stays.
  const changes = (undoStack.pop() ?? []).filter(({ card, after }) => markOf(card) === after);
  for (const { card, before } of changes) storeMark(card, before);
  if (changes.length) announce(`Undone: ${changes.length > 1 ? plural(changes.length, "image") : changes[0].card.name}.`);
  showMarks();
}

function announce(message) {
  for (const status of document.querySelectorAll(".status")) status.textContent = message;
  clearTimeout(statusTimer);
  if (message) statusTimer = setTimeout(announce, STATUS_MS, "");
}

function showMark(figure) {
  figure.dataset.marked = markOf(figure.card) ?? "";
  for (const button of figure.querySelectorAll("[data-mark]")) button.setAttribute("aria-pressed", button.dataset.mark === markOf(figure.card));
}

function showMarks() {
  document.querySelectorAll("figure").forEach(showMark);
  byId("undo").disabled = !undoStack.length;
  byId("unsaved").hidden = !unsaved.size;
  onbeforeunload = unsaved.size ? (event) => event.preventDefault() : null;
  dispatchEvent(new Event("markschange"));
}

// Once for a burst of events, as another tab may mark thousands at a time.
function reloadMarksSoon() {
  clearTimeout(reloadTimer);
  reloadTimer = setTimeout(() => {
    loadMarks();
    showMarks();
  });
}

for (const name of ["storage", "focus", "pageshow"]) addEventListener(name, reloadMarksSoon);
byId("undo").onclick = undo;
loadMarks();
migrateMarks();
