// The keyboard. P and X are also the catalogues' keys for pick and reject.
function onKey(event) {
  const key = event.key.toLowerCase(), isViewing = byId("viewer").open;
  const isTyping = event.target.matches("input:not([type=checkbox]), select");
  if (isTyping || event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z")) return;
  if (key === "enter" && event.target.matches("button")) return;
  const card = isViewing ? viewed : chosen[cursor];
  const move = (by) => (isViewing ? step(Math.sign(by)) : moveTo(cursor + by));
  const columns = getComputedStyle(byId("gallery")).gridTemplateColumns.split(" ").length;
  const markAndMove = (value) => {
    mark([[card, value]]);
    move(1);
  };
  const anywhere = { z: undo, o: () => byId("boxes").click(), m: () => byId("maps").click() };
  const onCard = {
    arrowleft: () => move(-1),
    arrowright: () => move(1),
    arrowup: () => move(-columns),
    arrowdown: () => move(columns),
    enter: () => view(card, false),
    c: () => view(card, !(isViewing && isComparing)),
    k: () => markAndMove("keep"),
    p: () => markAndMove("keep"),
    x: () => markAndMove("reject"),
    r: () => markAndMove("reject"),
    u: () => mark([[card, undefined]]),
    b: () => keepOnly(card),
  };
  const action = anywhere[key] ?? (card && onCard[key]);
  if (!action) return;
  event.preventDefault();
  action();
}

addEventListener("keydown", onKey);
