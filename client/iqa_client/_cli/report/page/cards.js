// The results, and how one is drawn. Users' text reaches the page through textContent only.
const byId = (id) => document.getElementById(id);
const { words, colours, faultColours, picturesABlock, identity } = JSON.parse(byId("settings").textContent);
const cards = JSON.parse(byId("cards").textContent);
cards.forEach((card, place) => (card.place = place));

const count = (n) => n.toLocaleString("en");
const rank = (card) => card.score ?? (card.error ? -2 : -1);
const faultsOf = (card) => (card.error ? ["unreadable"] : card.faults ?? ["no fault found"]);
const webp = (data) => `data:image/webp;base64,${data}`;
const groups = gather(cards.filter((card) => card.group !== undefined), (card) => card.group);
for (const members of groups.values()) members.sort((a, b) => b.best - a.best || rank(b) - rank(a));

function gather(items, keyOf) {
  const found = new Map();
  for (const item of items) found.get(keyOf(item))?.push(item) ?? found.set(keyOf(item), [item]);
  return found;
}

function element(tag, text = "", style = {}) {
  const made = document.createElement(tag);
  made.textContent = text;
  Object.assign(made.style, style);
  return made;
}

// Blocks of pictures are parsed when first shown. The later ones may not have arrived yet.
const blocks = document.getElementsByClassName("pictures"), parsedBlocks = [];
function picturesOf(card) {
  const number = Math.floor(card.place / picturesABlock);
  const hasArrived = number === 0 || number < blocks.length - (document.readyState === "loading");
  if (!hasArrived) return {};
  parsedBlocks[number] ??= JSON.parse(blocks[number].textContent);
  return parsedBlocks[number][card.place % picturesABlock];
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
    set(".word", words[Math.min(4, Math.floor(card.score.toFixed(1) / 20))] + (card.interval ? `, ${card.interval.join("–")}` : ""));
  }
  set(".diagnosis", card.error ?? { none: "no fault found", "-": "" }[card.summary] ?? card.summary);
  set(".name", card.name);
  set(".notes", [card.width && `${card.width} × ${card.height}`, ...(card.warnings ?? [])].filter(Boolean).join(" · "));
  set(".group", card.group === undefined ? "" : `${card.best ? "★ best in" : "in group"} ${card.group}`);
  figure.querySelector(".frame").append(drawPicture(card));
  for (const button of figure.querySelectorAll("[data-mark]")) {
    button.onclick = () => mark([[card, markOf(card) === button.dataset.mark ? undefined : button.dataset.mark]]);
  }
  showMark(figure);
  return figure;
}
