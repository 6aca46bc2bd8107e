// One picture large, or a group side by side, each with a loupe at 100%.
const MOST_PANES = 5, LOUPE_SIDE = 448, LARGE_SIDE = 1400;
// `spot` is where the loupes look, in shares of the width and height; null for the worst place.
let viewed = null, isComparing = false, spot = null;

function view(card, compare) {
  const wasGroup = isComparing && viewed?.group;
  [viewed, isComparing] = [card, compare && card.group !== undefined];
  const members = isComparing ? groups.get(card.group) : [card];
  const first = Math.max(1, members.indexOf(card) + 2 - MOST_PANES); // the best stays, and the rest slide past it
  const shown = [members[0], ...members.slice(first, first + MOST_PANES - 1)];
  if (!isComparing) spot = null;
  else if (wasGroup !== card.group) spot = middleOfWorstPlace(members[0]);
  const part = members.length > MOST_PANES ? `the best and ${first + 1}–${first + shown.length - 1} of ` : "";
  byId("title").textContent = isComparing ? `Group ${card.group}: ${part}${members.length} pictures` : `${count(cursor + 1)} of ${count(chosen.length)}`;
  Object.assign(byId("compare"), { hidden: card.group === undefined, textContent: isComparing ? "Show one" : "Compare group" });
  byId("viewer").className = isComparing ? "comparing" : "single";
  if (!byId("viewer").open) byId("viewer").showModal();
  byId("panes").replaceChildren(...shown.map(drawPane));
  drawLoupes();
  byId("panes").querySelector(".current").focus();
}

function middleOfWorstPlace(card) {
  const [left, top, width, height] = picturesOf(card).place ?? [0, 0, card.width, card.height];
  return [(left + width / 2) / card.width, (top + height / 2) / card.height];
}

function drawPane(card) {
  const figure = drawFigure("pane", card), picture = figure.querySelector(".picture");
  figure.classList.toggle("current", card === viewed);
  figure.querySelector(".group").onclick = () => view(card, true);
  figure.addEventListener("click", () => {
    viewed = card;
    for (const pane of byId("panes").children) pane.classList.toggle("current", pane === figure);
  }, true);
  for (const [text, area, score] of card.findings ?? []) {
    figure.querySelector(".findings").append(element("li", `${text}: ${Math.max(1, Math.round(100 * area))}% of the picture, score ${score}`));
  }
  figure.querySelector(".loupe").hidden = !picture;
  if (!picture) return figure;
  picture.append(element("i"));
  picture.onclick = (event) => {
    const { left, top, width, height } = picture.getBoundingClientRect();
    spot = [(event.clientX - left) / width, (event.clientY - top) / height];
    drawLoupes();
  };
  return figure;
}

function load(address) {
  return new Promise((resolve) => {
    const image = Object.assign(new Image(), { onload: () => resolve(image), onerror: () => resolve(null), src: address });
  });
}

// The image file itself, if the page is opened from the same disk and the file is as it was.
async function originalOf(card) {
  const image = card.original && location.protocol === "file:" ? await load(card.original) : null;
  return image?.naturalWidth === card.width && image.naturalHeight === card.height ? image : null;
}

function drawLoupes() {
  for (const figure of byId("panes").children) if (figure.querySelector(".picture")) drawLoupe(figure);
}

async function drawLoupe(figure) {
  const { card } = figure, pictures = picturesOf(card), wanted = spot;
  const own = await (figure.own ??= load(webp(pictures.picture)));
  const hasCrop = !wanted && pictures.crop, isReduced = own.naturalWidth < card.width;
  const isSmall = Math.max(own.naturalWidth, own.naturalHeight) < LARGE_SIDE;
  const original = (isReduced && isSmall) || !hasCrop ? await (figure.original ??= originalOf(card)) : null;
  const crop = hasCrop && !original ? await load(webp(pictures.crop)) : null;
  if (wanted !== spot) return;
  if (original) figure.querySelector(".photo").src = original.src;

  const canvas = figure.querySelector("canvas"), side = Math.min(LOUPE_SIDE, canvas.parentNode.clientWidth);
  const [x, y] = wanted ?? middleOfWorstPlace(card);
  const width = Math.min(side, crop?.naturalWidth ?? card.width);
  const height = Math.min(side, isComparing ? Math.round(innerHeight / 3.5) : side, crop?.naturalHeight ?? card.height);
  const left = Math.round(Math.max(0, Math.min(x * card.width - width / 2, card.width - width)));
  const top = Math.round(Math.max(0, Math.min(y * card.height - height / 2, card.height - height)));
  Object.assign(canvas, { width, height });
  const box = crop ? pictures.place : [0, 0, card.width, card.height];
  canvas.getContext("2d").drawImage(crop ?? original ?? own, box[0] - left, box[1] - top, box[2], box[3]);

  const percent = (length, whole) => `${(100 * length) / whole}%`;
  Object.assign(figure.querySelector(".picture i").style, {
    left: percent(left, card.width), top: percent(top, card.height), width: percent(width, card.width), height: percent(height, card.height),
  });
  const scale = crop || original || !isReduced ? "100%" : `Enlarged from the page's copy at ${Math.round((100 * own.naturalWidth) / card.width)}%`;
  const where = wanted ? "" : card.findings ? ", worst place" : ", most detailed place";
  figure.querySelector(".loupe small").textContent = `${scale}${where}. Click the picture to look elsewhere.`;
}

// Within a group while comparing, and past its end to the next card that is not in it.
function step(by) {
  const members = isComparing ? groups.get(viewed.group) : [], neighbour = members[members.indexOf(viewed) + by];
  if (neighbour) return view(neighbour, true);
  let place = cursor + by;
  while (members.includes(chosen[place])) place += by;
  if (!chosen[place]) return;
  pointAt(place);
  view(chosen[cursor], isComparing);
}

byId("back").onclick = () => step(-1);
byId("forward").onclick = () => step(1);
byId("compare").onclick = () => view(viewed, !isComparing);
byId("close").onclick = () => byId("viewer").close();
byId("viewer").onclose = () => {
  if (byId("viewer").open) return; // the event comes late, and it has been opened again
  isComparing = false;
  byId("panes").replaceChildren();
  moveTo(cursor);
};
