// The keyboard, and the guard against double clicks. P and X are the catalogues' pick and reject.
const DOUBLE_CLICK_MS = 500, DOUBLE_CLICK_PIXELS = 5;
// A control takes keys only if Tab led to it. One that was merely clicked leaves them to the cards.
let isTabbing = false, lastClick = null;

// Keeps a card and rejects the rest of its group, once the whole group is in sight.
function keepOnly(card) {
  const members = groups.get(card.group) ?? [card];
  const isShown = (member) => [...byId("gallery").children].some((figure) => figure.card === member && isOnScreen(figure));
  if (byId("viewer").open ? isComparing || members.length === 1 : members.every(isShown)) {
    mark([...members.map((member) => [member, "reject"]), [card, "keep"]]);
  } else {
    view(card, true);
    announce("Press B again to keep this one and reject the others.");
  }
}

function onKey(event) {
  const key = event.key.toLowerCase(), isViewing = byId("viewer").open, { target } = event;
  isTabbing ||= key === "tab";
  if (target.matches("input:not([type=checkbox])") || event.altKey || ((event.ctrlKey || event.metaKey) && key !== "z")) return;
  if (target.matches("select") && key !== "tab") {
    if (/^\S$/.test(key)) event.preventDefault(); // it would jump to an option with that initial
    if (isTabbing) return;
    target.blur();
  }
  if (target.matches("button") && (key === "enter" || key === " ")) {
    if (isTabbing) return;
    event.preventDefault();
  }
  const card = isViewing ? viewed : matching[cursor];
  const columns = getComputedStyle(byId("gallery")).gridTemplateColumns.split(" ").length;
  const move = (by, mayLeaveGroup) => (isViewing ? step(Math.sign(by), mayLeaveGroup) : moveTo(cursor + by));
  const markAndAdvance = (value) => {
    mark([[card, value]]);
    move(1, false);
  };
  const pageAction = { z: undo, o: () => byId("boxes").click(), m: () => byId("maps").click() }[key];
  const navigation = {
    arrowleft: () => move(-1),
    arrowright: () => move(1),
    arrowup: () => move(-columns),
    arrowdown: () => move(columns),
    enter: () => view(card, false),
    c: () => view(card, !(isViewing && isComparing)),
  }[key];
  const marking = {
    k: () => markAndAdvance("keep"),
    p: () => markAndAdvance("keep"),
    x: () => markAndAdvance("reject"),
    r: () => markAndAdvance("reject"),
    u: () => mark([[card, undefined]]),
    b: () => keepOnly(card),
  }[key];
  const action = pageAction ?? (card && (navigation ?? marking));
  if (!action) return;
  event.preventDefault();
  if (marking && event.repeat) return; // a held key would mark faster than anyone can look
  if (!pageAction && !isViewing && (syncFilters() || revealCursor())) {
    return announce(marking ? "Nothing was marked. The keys now act on the outlined card." : "");
  }
  action();
}

// The first click of a double click may open or close the viewer, and put a button under the second.
function onClick(event) {
  if (!event.detail) return; // from a key or a script
  const { clientX: x, clientY: y, timeStamp } = event, isViewing = byId("viewer").open;
  const isQuickRepeat = lastClick && timeStamp - lastClick.timeStamp < DOUBLE_CLICK_MS && Math.hypot(x - lastClick.x, y - lastClick.y) < DOUBLE_CLICK_PIXELS;
  if ((event.detail > 1 || isQuickRepeat) && isViewing !== lastClick?.isViewing) {
    event.stopPropagation();
    event.preventDefault();
  } else {
    lastClick = { x, y, timeStamp, isViewing };
  }
}

addEventListener("keydown", onKey);
addEventListener("click", onClick, true);
addEventListener("pointerdown", () => (isTabbing = false), true);
