// One picture large, or a group side by side, each with a loupe at 100%.
const MAX_PANES = 5, LOUPE_SIDE = 448, LARGE_SIDE = 1400;
// `loupeCentre` is where the loupes look, in shares of the width and height; null for the worst place.
let viewed = null, isComparing = false, loupeCentre = null;

function view(card, compare) {
  const wasGroup = isComparing && viewed?.group;
  [viewed, isComparing] = [card, compare && card.group !== undefined];
  const members = isComparing ? groups.get(card.group) : [card];
  const first = Math.max(1, members.indexOf(card) + 2 - MAX_PANES); // the best stays, and the rest slide past it
  const shown = [members[0], ...members.slice(first, first + MAX_PANES - 1)];
  if (!isComparing) loupeCentre = null;
  else if (wasGroup !== card.group) loupeCentre = cropCentre(members[0]);
  const part = members.length > MAX_PANES ? `the best and ${first + 1}–${first + shown.length - 1} of ` : "";
  byId("title").textContent = isComparing ? `Group ${card.group}: ${part}${members.length} pictures` : `${formatCount(cursor + 1)} of ${formatCount(matching.length)}`;
  Object.assign(byId("compare"), { hidden: card.group === undefined, textContent: isComparing ? "Show one" : "Compare group" });
  byId("viewer").className = isComparing ? "comparing" : "single";
  if (!byId("viewer").open) byId("viewer").showModal();
  byId("panes").replaceChildren(...shown.map(drawPane));
  byId("strip").replaceChildren(...(members.length > shown.length ? members.map(drawThumbnail) : []));
  drawLoupes();
  byId("panes").querySelector(".current").focus();
}

// A group too large for the panes is shown in full below them, so that its marks can be seen.
function drawThumbnail(card) {
  const figure = byId("thumbnail").content.firstElementChild.cloneNode(true);
  Object.assign(figure, { card, title: card.name, onclick: () => view(card, true) });
  figure.classList.toggle("current", card === viewed);
  figure.firstElementChild.append(drawPicture(card));
  showMark(figure);
  return figure;
}

function cropCentre(card) {
  const [left, top, width, height] = picturesOf(card).cropBox ?? [0, 0, card.width, card.height];
  return [(left + width / 2) / card.width, (top + height / 2) / card.height];
}

function drawPane(card) {
  const figure = drawFigure("pane", card), picture = figure.querySelector(".picture");
  figure.classList.toggle("current", card === viewed);
  figure.querySelector(".group").onclick = () => view(card, true);
  figure.addEventListener("click", () => {
    viewed = card;
    for (const other of byId("viewer").querySelectorAll("figure")) other.classList.toggle("current", other.card === card);
  }, true);
  for (const [text, area, score] of card.findings ?? []) {
    figure.querySelector(".findings").append(element("li", `${text}: ${Math.max(1, Math.round(100 * area))}% of the picture, score ${score}`));
  }
  figure.querySelector(".loupe").hidden = !picture;
  if (!picture) return figure;
  picture.append(element("i"));
  picture.onclick = (event) => {
    const { left, top, width, height } = picture.getBoundingClientRect();
    loupeCentre = [(event.clientX - left) / width, (event.clientY - top) / height];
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
  const image = card.isViewable && location.protocol === "file:" ? await load(card.url) : null;
  return image?.naturalWidth === card.width && image.naturalHeight === card.height ? image : null;
}

function drawLoupes() {
  for (const figure of byId("panes").children) if (figure.querySelector(".picture")) drawLoupe(figure);
}

async function drawLoupe(figure) {
  const { card } = figure, pictures = picturesOf(card), centre = loupeCentre;
  const preview = await (figure.preview ??= load(webp(pictures.picture)));
  const hasCrop = !centre && pictures.crop, isReduced = preview.naturalWidth < card.width;
  const isSmall = Math.max(preview.naturalWidth, preview.naturalHeight) < LARGE_SIDE;
  const original = (isReduced && isSmall) || !hasCrop ? await (figure.original ??= originalOf(card)) : null;
  const crop = hasCrop && !original ? await load(webp(pictures.crop)) : null;
  if (centre !== loupeCentre) return;
  if (original) figure.querySelector(".photo").src = original.src;

  const canvas = figure.querySelector("canvas"), side = Math.min(LOUPE_SIDE, canvas.parentNode.clientWidth);
  const [x, y] = centre ?? cropCentre(card);
  const width = Math.min(side, crop?.naturalWidth ?? card.width);
  const height = Math.min(side, Math.round(isComparing ? innerHeight / 4.5 : Math.max(120, innerHeight - 330)), crop?.naturalHeight ?? card.height);
  const left = Math.round(Math.max(0, Math.min(x * card.width - width / 2, card.width - width)));
  const top = Math.round(Math.max(0, Math.min(y * card.height - height / 2, card.height - height)));
  Object.assign(canvas, { width, height });
  const box = crop ? pictures.cropBox : [0, 0, card.width, card.height];
  canvas.getContext("2d").drawImage(crop ?? original ?? preview, box[0] - left, box[1] - top, box[2], box[3]);

  const percent = (length, total) => `${(100 * length) / total}%`;
  Object.assign(figure.querySelector(".picture i").style, {
    left: percent(left, card.width), top: percent(top, card.height), width: percent(width, card.width), height: percent(height, card.height),
  });
  const scale = crop || original || !isReduced ? "100%" : `Enlarged from the page's copy at ${Math.round((100 * preview.naturalWidth) / card.width)}%`;
  const where = centre ? "" : card.findings ? ", worst place" : ", most detailed place";
  figure.querySelector(".loupe small").textContent = `${scale}${where}. Click the picture to look elsewhere.`;
}

// Moves within a group while comparing, and past its end to the next card that is not in it.
function step(by, mayLeaveGroup = true) {
  const members = isComparing ? groups.get(viewed.group) : [], neighbour = members[members.indexOf(viewed) + by];
  if (neighbour) return view(neighbour, true);
  if (isComparing && !mayLeaveGroup) return;
  let position = cursor + by;
  while (members.includes(matching[position])) position += by;
  if (!matching[position]) return;
  setCursor(position);
  const card = matching[cursor];
  view(isComparing && groups.get(card.group)?.[0] || card, isComparing); // a group opens on its best
}

byId("back").onclick = () => step(-1);
byId("forward").onclick = () => step(1);
byId("compare").onclick = () => view(viewed, !isComparing);
byId("close").onclick = () => byId("viewer").close();
byId("viewer").onclose = () => {
  if (byId("viewer").open) return; // the event comes late, and it has been opened again
  isComparing = false;
  byId("panes").replaceChildren();
  byId("strip").replaceChildren();
  moveTo(cursor);
};
