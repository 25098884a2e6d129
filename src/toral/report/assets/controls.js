// The controls, and the links between views: one colouring, one selection, one hovered row.
"use strict";

const element = (id) => document.getElementById(id);
const present = (ids) => ids.filter(element);
const grouped = (number) => number.toLocaleString("en");
const make = (tag, textContent) => Object.assign(document.createElement(tag), { textContent });

const linkedViews = { rings: ringsView, space: spaceView, torus: torusView, circle: circleView, along: alongView, against: againstView, folds: foldsView };
const featureViews = { heat: heatView, curves: curvesView };
const fixedViews = {
  diagram: diagramView,
  periods: periodsView,
  periodogram: periodogramView,
  before: () => correlationView(data.correlations[0], data.classNames, "before"),
  after: () => correlationView(data.correlations[1], data.names, "after"),
};

const state = { selected: null, span: data.series ? firstRows() : allRows };
const pointer = { x: 0, y: 0 };
const sprites = data.sprites && Object.assign(new Image(), { src: data.sprites.source });
let marking;

function draw(views) {
  const shared = {
    responsive: true, displaylogo: false, scrollZoom: false, showSendToCloud: false,
    modeBarButtonsToRemove: ["autoScale2d", "resetCameraLastSave3d"],
  };
  return Promise.all(present(Object.keys(views)).map((id) => {
    const figure = views[id](state);
    return Plotly.react(id, figure.data, figure.layout, { ...shared, ...figure.config });
  }));
}

// Browsers restore a form's values on reload and on going back, so the controls are always read and never assumed.
function update(changes = {}) {
  const chosen = ["color", "across", "up", "held", "column", "folded"].map((id) => [id, Number(element(id)?.value)]);
  Object.assign(state, changes, Object.fromEntries(chosen), {
    bands: element("bands").checked,
    loops: element("loops")?.checked,
  });
  showKey(coloring(state));
  element("clear").hidden = !state.selected;
  element("selection").textContent = state.selected
    ? `${grouped(state.selected.size)} of ${grouped(data.rows.length)} selected`
    : "Point at a dot to see its row.";
  return draw(linkedViews);
}

function showKey({ stops, low, high, unit, cyclic, categories }) {
  const figure = (value) => value.toLocaleString("en", { maximumSignificantDigits: Number.isInteger(value) ? 15 : 3 }) + unit;
  const swatch = (className, background) => Object.assign(make("i"), { className, style: `background: ${background}` });
  const entry = (...parts) => {
    const span = make("span");
    span.append(...parts);
    return span;
  };
  element("key").replaceChildren(...(categories
    ? categories.map((name, i) => entry(swatch("dot", stops[i]), name))
    : [entry(figure(low), swatch("ramp", `linear-gradient(to right, ${stops.join()})`), figure(high))]));
  element("bands").disabled = !cyclic;
}

function follow() {
  state.followed = Number(element("followed")?.value ?? 0);
  const turns = data.tunings[state.followed]?.spreads.length > 0;
  for (const part of document.querySelectorAll("[data-turns]")) part.hidden = part.dataset.turns !== String(turns);
  return draw(featureViews);
}

function select(id, event) {
  if (!event?.range && !event?.lassoPoints) return; // a redraw, and not a drag
  const boxed = () => (id === "along" ? rowsInSpan(event.range) : event.points.map((point) => point.customdata));
  const points = new Set(event.lassoPoints ? rowsInLasso(element(id), event) : boxed());
  // Plotly is still finishing the drag, and would put its outline back.
  setTimeout(() => update({ selected: points.size ? points : null }).then(dropOutlines));
}

// After any zoom, the signal is scaled to what is in view.
function zoomed(changes) {
  if (!Object.keys(changes).some((name) => name.startsWith("xaxis."))) return;
  state.span = changes["xaxis.autorange"] ? allRows : element("along").layout.xaxis.range.map(fromAxis);
  setTimeout(() => draw({ along: alongView }));
}

// The page scrolls, unless the reader asks that a swipe go to the views.
function letPageScroll(view) {
  const keep = (event) => (event.type === "wheel" || !element("grabs").checked) && event.stopPropagation();
  for (const type of ["wheel", "touchstart", "touchmove", "touchend"]) view.addEventListener(type, keep, { capture: true, passive: true });
}

function dropOutlines() {
  for (const id of present(["rings", "torus", "along", "against"])) Plotly.relayout(id, { selections: [] });
}

function showCard(i) {
  const degrees = (angle) => (angle === null ? "none" : `${angle.toFixed(1)}°`);
  const margin = (j) => (data.margins[j] ? ` ± ${degrees(data.margins[j][i])}` : "");
  const facts = [
    ["row", grouped(data.rows[i])],
    ...data.labels.map(([name, values]) => [name, values[i]]),
    ...data.angles.map((values, j) => [data.names[j], degrees(values[i]) + margin(j)]),
  ];
  element("facts").replaceChildren(...facts.flatMap(([name, value]) => [make("dt", name), make("dd", value)]));
  if (sprites) showFrame(i);
  element("card").hidden = false;
  placeCard();
}

function showFrame(i) {
  const { columns, width, height } = data.sprites;
  const canvas = Object.assign(element("frame"), { width, height, hidden: false });
  const corner = [(i % columns) * width, Math.floor(i / columns) * height];
  canvas.getContext("2d").drawImage(sprites, ...corner, width, height, 0, 0, width, height);
  canvas.style.width = `${(200 * width) / Math.max(width, height)}px`;
}

function placeCard() {
  const card = element("card");
  const beside = (at, size, room) => Math.max(0, at + 18 + size > room ? at - 18 - size : at + 18);
  card.style.left = `${beside(pointer.x, card.offsetWidth, innerWidth)}px`;
  card.style.top = `${beside(pointer.y, card.offsetHeight, innerHeight)}px`;
}

// Rings lie over the flat views, since redrawing them would lag behind the pointer.
function ring(id, x, y, yName = "yaxis", xName = "xaxis") {
  if (x === null || y === null) return;
  const { [xName]: xaxis, [yName]: yaxis } = element(id)._fullLayout;
  const [left, top] = [xaxis.d2p(x), yaxis.d2p(y)];
  if (!(left >= 0 && left <= xaxis._length && top >= 0 && top <= yaxis._length)) return;
  const mark = Object.assign(document.createElement("div"), { className: "ring" });
  mark.style.left = `${xaxis._offset + left}px`;
  mark.style.top = `${yaxis._offset + top}px`;
  element(id).append(mark);
}

function markInSpace(points) {
  clearTimeout(marking);
  if (!hasWebGL || !data.positions || points.length + element("space").data[2].x.length === 0) return;
  const [x, y, z] = data.positions.map((values) => [pick(values, points)]);
  marking = setTimeout(() => Plotly.restyle("space", { x, y, z }, 2), 120);
}

function unhover() {
  element("card").hidden = true;
  for (const mark of document.querySelectorAll(".ring")) mark.remove();
  markInSpace([]);
}

function hover(source, i) {
  unhover();
  if (i === undefined) return;
  showCard(i);
  if (element("torus")) ring("torus", data.angles[state.across][i], data.angles[state.up][i]);
  data.angles.forEach((values, j) => ring("along", moments[i], values[i], `yaxis${suffix(j)}`));
  data.rings.forEach(({ places: [x, y] }, j) => ring("rings", x[i], y[i], `yaxis${suffix(j)}`, `xaxis${suffix(j)}`));
  if (!data.positions) return;
  if (!hasWebGL) ring("space", data.positions[0][i], data.positions[1][i]);
  else if (source !== "space") markInSpace([i]);
}

async function copyCommand() {
  getSelection().selectAllChildren(element("command"));
  try {
    await navigator.clipboard.writeText(element("command").textContent);
    element("copy").textContent = "Copied";
  } catch {
    element("copy").textContent = "Selected: press Ctrl-C";
  }
}

async function start() {
  if (!hasWebGL && data.positions) element("turning").textContent = "This browser has no WebGL, so the view is flat.";
  const offer = (id, list) => element(id)?.append(...list.map(({ name }, i) => new Option(name, i)));
  offer("color", colorings);
  offer("column", columns);
  if (!columns.length) element("comparison")?.remove();
  if (element("column")) element("column").value = Math.max(columns.findIndex(({ cyclic }) => cyclic), 0);
  for (const key of document.querySelectorAll("[data-loop]")) key.style.color = colors.loops[key.dataset.loop % colors.loops.length];
  document.querySelectorAll(".view, .pair").forEach(letPageScroll);
  // The menus are restored only once the page is shown.
  if (document.readyState !== "complete") await new Promise((done) => addEventListener("pageshow", () => setTimeout(done)));
  await Promise.all([update(), follow(), draw(fixedViews)]);
  for (const id of present(["color", "bands", "loops", "across", "up", "held", "column", "folded"])) element(id).onchange = () => update();
  if (element("followed")) element("followed").onchange = follow;
  element("along")?.on("plotly_relayout", zoomed);
  const clicks = {
    clear: () => update({ selected: null }),
    "close-up": () => update({ span: closeUp(state) }),
    "all-rows": () => update({ span: allRows }),
    copy: copyCommand,
  };
  for (const id of present(Object.keys(clicks))) element(id).onclick = clicks[id];
  for (const id of present(["rings", "space", "torus", "along", "against", "folds"])) {
    element(id).on("plotly_hover", (event) => hover(id, event.points[0].customdata));
    element(id).on("plotly_unhover", unhover);
    element(id).on("plotly_selected", (event) => select(id, event));
    element(id).onmouseleave = unhover;
  }
  document.addEventListener("pointermove", (event) => {
    Object.assign(pointer, { x: event.clientX, y: event.clientY });
    if (!element("card").hidden) placeCard();
  }, true);
  document.body.dataset.ready = "yes";
}

start();
