// Marks as files: two lists of paths for scripts, and marks.json for sidecars and other browsers.
const MARKS_FORMAT = 1;
const files = [...groupBy(cards.toSorted((a, b) => a.number - b.number), (card) => card.path ?? card.name)];

// A stack is kept if any plane is, and rejected only if all its planes are here and rejected.
function fileMark(planes) {
  if (planes.some((card) => markOf(card) === "keep")) return "keep";
  return planes.every((card) => markOf(card) === "reject" && !card.isPartial) ? "reject" : null;
}

const pathsMarked = (value) => files.filter(([, planes]) => fileMark(planes) === value).map(([path]) => path);

function download(name, parts, type) {
  Object.assign(element("a"), { href: URL.createObjectURL(new Blob(parts, { type })), download: name }).click();
}

function exportList(value) {
  loadMarks();
  // A byte of a name that is not UTF-8 came as a lone surrogate, and leaves as the byte.
  const pieces = pathsMarked(value).map((path) => `${path}\n`).join("").split(/([\udc80-\udcff])/u);
  download(`${value}.txt`, pieces.map((piece, n) => (n % 2 ? Uint8Array.of(piece.charCodeAt(0)) : piece)), "text/plain");
}

function exportMarks() {
  loadMarks();
  const touched = files.filter(([, planes]) => planes.some((card) => marks.has(card.id)));
  const entries = touched.map(([path, planes]) => {
    const { url, fingerprint } = planes[0];
    return { path, mark: fileMark(planes), fingerprint, url: url && location.protocol === "file:" ? new URL(url, location.href).href : undefined };
  });
  download("marks.json", [JSON.stringify({ format: MARKS_FORMAT, files: entries, cards: Object.fromEntries(marks) }, null, 1)], "application/json");
}

async function importMarks(file) {
  const exported = await file.text().then(JSON.parse).catch(() => null);
  if (exported?.format !== MARKS_FORMAT || !exported.cards) return announce(`${file.name} is not a marks.json that this report can read.`);
  const requests = cards.map((card) => [card, exported.cards[card.id]]).filter(([, value]) => value === "keep" || value === "reject");
  mark(requests);
  announce(`${file.name} holds marks for ${plural(requests.length, "image")} of this report.`);
}

function showExports() {
  for (const value of ["keep", "reject"]) {
    const listed = pathsMarked(value).length;
    Object.assign(byId(`export-${value}`), { textContent: `${value}.txt (${formatCount(listed)})`, disabled: !listed, onclick: () => exportList(value) });
  }
  byId("export-marks").disabled = !marks.size;
}

byId("export-marks").onclick = exportMarks;
byId("import-marks").onclick = () => byId("marks-file").click();
byId("marks-file").onchange = ({ target }) => importMarks(target.files[0]).finally(() => (target.value = ""));
addEventListener("markschange", showExports);
showMarks();
