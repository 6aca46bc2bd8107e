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
  beaten: (card) => card.best === false,
  unmarked: (card) => !markOf(card),
  keep: (card) => markOf(card) === "keep",
  reject: (card) => markOf(card) === "reject",
};
let chosen = [], page = 0, cursor = 0;

// A folder, then each that it is in.
function foldersOf(card) {
  const folder = card.folder ?? "";
  return [folder || ".", ...[...folder.matchAll(/(?<=.)[\\/]/g)].map((slash) => folder.slice(0, slash.index))];
}

function choose() {
  const value = (id) => byId(id).value;
  const limit = (id, otherwise) => (value(id) === "" ? otherwise : +value(id));
  const [needle, label, folder, subset] = [value("search").normalize().toLowerCase(), value("label"), value("folder"), SUBSETS[value("subset")]];
  const [low, high, smallest, largest] = [limit("low", -Infinity), limit("high", Infinity), limit("smallest", -Infinity), limit("largest", Infinity)];
  const hasLimits = [low, high, smallest, largest].some(Number.isFinite);
  const isWithinLimits = (card, side = Math.max(card.width, card.height)) =>
    !card.error && low <= rank(card) && rank(card) <= high && !(side < smallest || side > largest);
  chosen = cards.filter(
    (card) =>
      subset(card) &&
      (!needle || card.name.normalize().toLowerCase().includes(needle)) &&
      (!label || faultsOf(card).includes(label)) &&
      (!folder || foldersOf(card).includes(folder)) &&
      (!hasLimits || isWithinLimits(card)),
  );
  chosen.sort(ORDERS[value("order")]);
  turnTo(0);
}

function drawCard(card, place) {
  const figure = drawFigure("card", card);
  figure.addEventListener("click", () => pointAt(place), true);
  figure.addEventListener("focusin", () => pointAt(place));
  figure.querySelector(".frame").onclick = () => view(card, false);
  figure.querySelector(".group").onclick = () => view(card, true);
  return figure;
}

function turnTo(wanted, place = wanted * PAGE_SIZE) {
  page = wanted;
  const first = page * PAGE_SIZE, shown = chosen.slice(first, first + PAGE_SIZE);
  byId("gallery").replaceChildren(...shown.map((card, n) => drawCard(card, first + n)));
  byId("shown").textContent = shown.length ? `${count(first + 1)}–${count(first + shown.length)} of ${count(chosen.length)}` : "No image matches";
  byId("previous").disabled = page === 0;
  byId("next").disabled = first + PAGE_SIZE >= chosen.length;
  pointAt(place);
}

function turnBy(pages) {
  turnTo(page + pages);
  scrollTo(0, Math.min(scrollY, byId("charts").offsetTop + byId("charts").offsetHeight));
}

// The card that the keys act on.
function pointAt(place) {
  cursor = Math.max(0, Math.min(place, chosen.length - 1));
  if (Math.floor(cursor / PAGE_SIZE) !== page) turnTo(Math.floor(cursor / PAGE_SIZE), cursor);
  byId("gallery").querySelector(".current")?.classList.remove("current");
  const figure = byId("gallery").children[cursor % PAGE_SIZE];
  figure?.classList.add("current");
  return figure;
}

function moveTo(place) {
  const figure = pointAt(place);
  figure?.focus({ preventScroll: true });
  figure?.scrollIntoView({ block: "nearest" });
}

function listFolders() {
  const sizes = [...gather(cards.flatMap(foldersOf), (folder) => folder)].sort((a, b) => byName(a[0], b[0]));
  for (const [folder, { length }] of sizes) {
    if (length < cards.length) byId("folder").append(new Option(`${folder} (${count(length)})`, folder));
  }
}

// A file that could not be read is not known to be bad.
const markAll = (value) => mark(chosen.filter((card) => !card.error || !value).map((card) => [card, value]));

byId("controls").oninput = choose;
byId("controls").onsubmit = (event) => event.preventDefault();
byId("controls").onreset = () => setTimeout(choose); // the fields are cleared after the event
byId("keep-all").onclick = () => markAll("keep");
byId("reject-all").onclick = () => markAll("reject");
byId("clear-all").onclick = () => markAll(undefined);
byId("previous").onclick = () => turnBy(-1);
byId("next").onclick = () => turnBy(1);
document.addEventListener("DOMContentLoaded", () => {
  if (byId("gallery").querySelector(".frame > span")) turnTo(page, cursor); // their pictures have come
});
listFolders();
choose();
