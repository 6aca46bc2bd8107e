// The summary and the two charts, whose bars set the filters.
const BIN = 5;

function bar(parts, title, filters) {
  const button = element("button");
  button.append(...parts);
  button.title = title;
  button.onclick = () => {
    for (const [id, value] of Object.entries(filters)) byId(id).value = value;
    applyFilters();
  };
  return button;
}

function drawScores() {
  const scores = cards.map((card) => card.score).filter((score) => score !== undefined).sort((a, b) => a - b);
  const median = (scores[(scores.length - 1) >> 1] + scores[scores.length >> 1]) / 2;
  byId("summary").textContent =
    `${plural(cards.length, "image")}${scores.length ? `, with a median score of ${median.toFixed(1)}` : ""}.` +
    (groups.size ? ` ${plural(groups.size, "group")} of similar shots.` : "");
  const bins = Array(100 / BIN).fill(0);
  for (const score of scores) bins[Math.min(bins.length - 1, Math.floor(score / BIN))]++;
  bins.forEach((n, position) => {
    const low = position * BIN, high = low + BIN;
    const column = element("i", "", { height: `${(88 * n) / Math.max(1, ...bins)}%`, background: `rgb(${colours[Math.round(low + BIN / 2)]})` });
    byId("histogram").append(bar([element("span", n || ""), column], `${low} to ${high}: ${formatCount(n)}`, { low, high }));
  });
  byId("axis").append(...grades.map((word, position) => element("span", `${word} ${20 * position}–${20 * position + 20}`)));
}

function drawFaults() {
  const counts = [...groupBy(cards.flatMap(faultsOf), (label) => label)].map(([label, all]) => [label, all.length]).sort((a, b) => b[1] - a[1]);
  for (const [label, n] of counts) {
    const length = element("i", "", { width: `${(100 * n) / counts[0][1]}%` });
    byId("diagnoses").append(bar([element("span", label), length, element("span", formatCount(n))], `Show ${label}`, { label }));
    byId("label").append(new Option(label, label));
  }
  const ramp = faultColours.slice(0, 61).map(([red, green, blue, opacity]) => `rgb(${red} ${green} ${blue} / ${opacity / 255})`);
  byId("key").querySelector("i").style.background = `linear-gradient(90deg, ${ramp})`;
}

drawScores();
drawFaults();
