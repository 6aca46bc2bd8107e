// The results, and how one is drawn. Users' text reaches the page through textContent only.
const byId = (id) => document.getElementById(id);
const { grades, colours, faultColours, picturesPerBlock, legacyStore } = JSON.parse(byId("settings").textContent);
const cards = JSON.parse(byId("cards").textContent);
cards.forEach((card, position) => (card.position = position));

const formatCount = (n) => n.toLocaleString("en");
const plural = (n, noun) => `${formatCount(n)} ${noun}${n === 1 ? "" : "s"}`;
const rank = (card) => card.score ?? (card.error ? -2 : -1);
const faultsOf = (card) => (card.error ? ["unreadable"] : card.faults ?? ["no fault found"]);
const webp = (data) => `data:image/webp;base64,${data}`;
const twins = groupBy(cards, (card) => card.shot);
const groups = groupBy(cards.filter((card) => card.group !== undefined), (card) => card.group);
for (const members of groups.values()) members.sort((a, b) => b.best - a.best || rank(b) - rank(a));

function groupBy(items, keyOf) {
  const byKey = new Map();
  for (const item of items) byKey.get(keyOf(item))?.push(item) ?? byKey.set(keyOf(item), [item]);
  return byKey;
}

function element(tag, text = "", style = {}) {
  const created = document.createElement(tag);
  created.textContent = text;
  Object.assign(created.style, style);
  return created;
}

// Blocks of pictures are parsed when first shown. The later ones may not have arrived yet.
const blocks = document.getElementsByClassName("pictures"), parsedBlocks = [];
function picturesOf(card) {
  const number = Math.floor(card.position / picturesPerBlock);
  const hasArrived = number === 0 || number < blocks.length - (document.readyState === "loading");
  if (!hasArrived) return {};
  parsedBlocks[number] ??= JSON.parse(blocks[number].textContent);
  return parsedBlocks[number][card.position % picturesPerBlock];
}

function drawPicture(card) {
  const pictures = picturesOf(card), holder = element("div");
  holder.className = "picture";
  if (!pictures.picture) return element("span", card.error || document.readyState === "loading" ? "" : "no picture");
  holder.style.setProperty("--shape", card.width / card.height);
  for (const layer of ["picture", "map", "boxes"].filter((layer) => pictures[layer])) {
    const className = layer === "picture" ? "photo" : layer;
    holder.append(Object.assign(new Image(), { className, alt: "", decoding: "async", src: webp(pictures[layer]) }));
  }
  return holder;
}

function drawFigure(template, card) {
  const figure = byId(template).content.firstElementChild.cloneNode(true);
  const set = (part, text) => (figure.querySelector(part).textContent = text ?? "");
  figure.card = card;
  if (card.score === undefined) {
    set(".word", card.error ? "unreadable" : "nothing to judge");
  } else {
    set(".score", card.score.toFixed(1));
    set(".word", grades[Math.min(4, Math.floor(card.score.toFixed(1) / 20))] + (card.interval ? `, ${card.interval.join("–")}` : ""));
  }
  set(".diagnosis", card.error ?? { none: "no fault found", "-": "" }[card.summary] ?? card.summary);
  set(".name", card.name);
  const twinNote = twins.get(card.shot).length > 1 && `marked with ${twins.get(card.shot).filter((twin) => twin !== card).map((twin) => twin.name).join(", ")}`;
  set(".notes", [card.width && `${card.width} × ${card.height}`, ...(card.warnings ?? []), card.problem, twinNote].filter(Boolean).join(" · "));
  set(".group", card.group === undefined ? "" : `Group ${card.group}: ${card.best ? "★ best" : "runner-up"}`);
  figure.querySelector(".frame").append(drawPicture(card));
  for (const button of figure.querySelectorAll("[data-mark]")) {
    button.disabled = !!card.isLocked;
    // Only a single click of the mouse takes a mark off: not a double click, nor Enter.
    button.onclick = (event) => event.detail > 1 || mark([[card, event.detail && markOf(card) === button.dataset.mark ? undefined : button.dataset.mark]]);
  }
  showMark(figure);
  return figure;
}
