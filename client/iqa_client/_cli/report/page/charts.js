// The summary and the two charts, whose bars set the filters.
const BIN = 5;

function bar(parts, title, filters) {
  const button = element("button");
  button.append(...parts);
  button.title = title;
  button.onclick = () => {
    for (const [id, value] of Object.entries(filters)) byId(id).value = value;
    choose();
  };
  return button;
}

function drawScores() {
  const scores = cards.map((card) => card.score).filter((score) => score !== undefined).sort((a, b) => a - b);
  const middle = (scores[(scores.length - 1) >> 1] + scores[scores.length >> 1]) / 2;
  const several = (n, noun) => `${count(n)} ${noun}${n === 1 ? "" : "s"}`;
  byId("summary").textContent =
    `${several(cards.length, "image")}${scores.length ? `, with a median score of ${middle.toFixed(1)}` : ""}.` +
    (groups.size ? ` ${several(groups.size, "group")} of like shots.` : "");
  const bins = Array(100 / BIN).fill(0);
  for (const score of scores) bins[Math.min(bins.length - 1, Math.floor(score / BIN))]++;
  bins.forEach((n, place) => {
    const low = place * BIN, high = low + BIN;
    const column = element("i", "", { height: `${(88 * n) / Math.max(1, ...bins)}%`, background: `rgb(${colours[Math.round(low + BIN / 2)]})` });
    byId("histogram").append(bar([element("span", n || ""), column], `${low} to ${high}: ${count(n)}`, { low, high }));
  });
  byId("axis").append(...words.map((word, place) => element("span", `${word} ${20 * place}–${20 * place + 20}`)));
}

function drawFaults() {
  const tallies = [...gather(cards.flatMap(faultsOf), (label) => label)].map(([label, all]) => [label, all.length]).sort((a, b) => b[1] - a[1]);
  for (const [label, n] of tallies) {
    const length = element("i", "", { width: `${(100 * n) / tallies[0][1]}%` });
    byId("diagnoses").append(bar([element("span", label), length, element("span", count(n))], `Show ${label}`, { label }));
    byId("label").append(new Option(label, label));
  }
  const ramp = faultColours.slice(0, 61).map(([red, green, blue, opacity]) => `rgb(${red} ${green} ${blue} / ${opacity / 255})`);
  byId("key").querySelector("i").style.background = `linear-gradient(90deg, ${ramp})`;
}

drawScores();
drawFaults();
