// Filtering, sorting and paging. One page of cards is in the document at a time.
const PAGE_SIZE = 120;
const byName = new Intl.Collator(undefined, { numeric: true }).compare;
const ORDERS = {
  worst: (a, b) => rank(a) - rank(b),
  best: (a, b) => rank(b) - rank(a),
  group: (a, b) => (a.group ?? 1e9) - (b.group ?? 1e9) || !!b.best - !!a.best || rank(b) - rank(a),
  name: (a, b) => byName(a.name, b.name),
};
const SUBSETS = {
  "": () => true,
  grouped: (card) => card.group !== undefined,
  best: (card) => card.best !== false && !card.error,
  "runner-up": (card) => card.best === false,
  unmarked: (card) => !markOf(card),
  keep: (card) => markOf(card) === "keep",
  reject: (card) => markOf(card) === "reject",
};
let matching = [], page = 0, cursor = 0, appliedValues;

// A folder, then each that it is in.
function foldersOf(card) {
  const folder = card.folder ?? "";
  return [folder || ".", ...[...folder.matchAll(/(?<=.)[\\/]/g)].map((slash) => folder.slice(0, slash.index))];
}

// The test that the controls show at this moment.
function currentFilter() {
  const value = (id) => byId(id).value;
  const limit = (id, fallback) => (value(id) === "" ? fallback : +value(id));
  const [needle, label, folder, subset] = [value("search").normalize().toLowerCase(), value("label"), value("folder"), SUBSETS[value("subset")]];
  const [low, high, smallest, largest] = [limit("low", -Infinity), limit("high", Infinity), limit("smallest", -Infinity), limit("largest", Infinity)];
  const hasLimits = [low, high, smallest, largest].some(Number.isFinite);
  const isWithinLimits = (card, side = Math.max(card.width, card.height)) =>
    !card.error && low <= rank(card) && rank(card) <= high && !(side < smallest || side > largest);
  return (card) =>
    subset(card) &&
    (!needle || card.name.normalize().toLowerCase().includes(needle)) &&
    (!label || faultsOf(card).includes(label)) &&
    (!folder || foldersOf(card).includes(folder)) &&
    (!hasLimits || isWithinLimits(card));
}

const controlValues = () => JSON.stringify([...byId("controls").elements].map((control) => control.value));

function applyFilters() {
  appliedValues = controlValues();
  matching = cards.filter(currentFilter()).sort(ORDERS[byId("order").value]);
  showPage(0);
  showBulkCount();
}

// A browser may restore the controls without an event, as on Back. Returns whether it had.
function syncFilters() {
  const isStale = appliedValues !== controlValues();
  if (isStale) applyFilters();
  return isStale;
}

// A card stays in the grid when a mark makes it fail the filter, but no longer counts as a match.
const stillMatching = () => matching.filter(currentFilter());

function showBulkCount() {
  byId("bulk-count").textContent = formatCount(stillMatching().length);
}

function drawCard(card, position) {
  const figure = drawFigure("card", card);
  figure.addEventListener("click", () => setCursor(position), true);
  figure.addEventListener("focusin", () => setCursor(position));
  figure.querySelector(".frame").onclick = () => view(card, false);
  figure.querySelector(".group").onclick = () => view(card, true);
  return figure;
}

function showPage(number, position = number * PAGE_SIZE) {
  page = number;
  const first = page * PAGE_SIZE, shown = matching.slice(first, first + PAGE_SIZE);
  byId("gallery").replaceChildren(...shown.map((card, n) => drawCard(card, first + n)));
  byId("shown").textContent = shown.length ? `${formatCount(first + 1)}–${formatCount(first + shown.length)} of ${formatCount(matching.length)}` : "No image matches";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_SIZE >= matching.length;
  setCursor(position);
}

function turnPage(pages) {
  showPage(page + pages);
  scrollTo(0, Math.min(scrollY, byId("charts").offsetTop + byId("charts").offsetHeight));
}

// The card that the keys act on.
function setCursor(position) {
  cursor = Math.max(0, Math.min(position, matching.length - 1));
  if (Math.floor(cursor / PAGE_SIZE) !== page) showPage(Math.floor(cursor / PAGE_SIZE), cursor);
  byId("gallery").querySelector(".current")?.classList.remove("current");
  const figure = byId("gallery").children[cursor % PAGE_SIZE];
  figure?.classList.add("current");
  return figure;
}

function moveTo(position) {
  const figure = setCursor(position);
  figure?.focus({ preventScroll: true });
  figure?.scrollIntoView({ block: "nearest" });
}

// Whether the middle of a card's picture is between the toolbar and the window's lower edge.
function isOnScreen(figure) {
  const { top, height } = figure.querySelector(".frame").getBoundingClientRect(), middle = top + height / 2;
  return byId("toolbar").getBoundingClientRect().bottom < middle && middle < innerHeight;
}

// If the current card is out of sight, moves the cursor into sight. Returns whether it was.
function revealCursor() {
  const figures = [...byId("gallery").children];
  if (!figures.length || isOnScreen(figures[cursor % PAGE_SIZE])) return false;
  const first = figures.findIndex(isOnScreen);
  moveTo(first < 0 ? cursor : page * PAGE_SIZE + first);
  return true;
}

function listFolders() {
  const sizes = [...groupBy(cards.flatMap(foldersOf), (folder) => folder)].sort((a, b) => byName(a[0], b[0]));
  for (const [folder, { length }] of sizes) {
    if (length < cards.length) byId("folder").append(new Option(`${folder} (${formatCount(length)})`, folder));
  }
}

function markAll(value) {
  if (syncFilters()) return announce("The filters had changed, so nothing was marked. Look again first.");
  loadMarks();
  // A file that could not be read is not known to be bad.
  const targets = stillMatching().filter((card) => !card.error || !value);
  const onPage = new Set([...byId("gallery").children].map((figure) => figure.card));
  const elsewhere = targets.filter((card) => !onPage.has(card)).length;
  if (elsewhere && !confirm(`${formatCount(elsewhere)} of these ${plural(targets.length, "image")} are on other pages. Change their marks too?`)) return;
  mark(targets.map((card) => [card, value]));
}

byId("controls").oninput = applyFilters;
byId("controls").onsubmit = (event) => event.preventDefault();
byId("controls").onreset = () => setTimeout(applyFilters); // the fields are cleared after the event
byId("keep-all").onclick = () => markAll("keep");
byId("reject-all").onclick = () => markAll("reject");
byId("clear-all").onclick = () => markAll(undefined);
byId("previous").onclick = () => turnPage(-1);
byId("next").onclick = () => turnPage(1);
document.addEventListener("DOMContentLoaded", () => {
  if (byId("gallery").querySelector(".frame > span")) showPage(page, cursor); // their pictures have come
});
addEventListener("pageshow", () => setTimeout(syncFilters));
addEventListener("markschange", showBulkCount);
listFolders();
applyFilters();
