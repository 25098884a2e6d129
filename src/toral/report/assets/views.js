// Each view is a function from the state of the controls to a Plotly figure.
// Plotly reads markup in its strings, so no text of the user's is ever passed to it.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const { colors } = data;
const everyPoint = data.rows.map((_, i) => i);
const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));
const flatType = hasWebGL && everyPoint.length > 1000 ? "scattergl" : "scatter";
const dotSize = Math.min(9, Math.max(3.5, 260 / Math.sqrt(everyPoint.length)));

const pick = (values, points) => points.map((i) => values[i]);
const evenly = (stops) => stops.map((color, i) => [i / (stops.length - 1), color]);
const axis = (text, more) => ({ title: { text, standoff: 6 }, zeroline: false, gridcolor: "#eceef3", ...more });
const angleAxis = (j, more) =>
  axis(`angle ${j + 1}`, { range: [0, 360], dtick: 90, ticksuffix: "°", constrain: "domain", ...more });

function layout(more) {
  const font = { family: "system-ui, sans-serif", color: colors.ink };
  const margin = { l: 60, r: 20, t: 26, b: 44 };
  return { font, margin, showlegend: false, hovermode: "closest", uirevision: "kept", ...more };
}

function coloring({ color, bands }) {
  if (color === "row") {
    const [low, high] = [data.rows[0], data.rows.at(-1)];
    return { values: data.rows, stops: colors.bands.slice(0, 3), low, high, unit: "" };
  }
  const stops = bands ? colors.bands : colors.wheel;
  return { values: data.angles[color], stops, low: 0, high: 360, unit: "°" };
}

// Two traces: the rows outside the selection or without an angle in grey, and the rest in colour.
function cloud(state, coordinates, more, size = dotSize) {
  const { values, stops, low, high } = coloring(state);
  const lit = (i) => values[i] !== null && (!state.selected || state.selected.has(i));
  const trace = (points, marker) => ({
    ...Object.fromEntries(Object.entries(coordinates).map(([name, all]) => [name, pick(all, points)])),
    type: flatType, mode: "markers", hoverinfo: "none", customdata: points,
    marker: { size, ...marker }, selectedpoints: null, unselected: { marker: { opacity: 1 } }, ...more,
  });
  const bright = everyPoint.filter(lit);
  return [
    trace(everyPoint.filter((i) => !lit(i)), { color: "#dde1e8", size: 0.7 * size }),
    trace(bright, { color: pick(values, bright), colorscale: evenly(stops), cmin: low, cmax: high }),
  ];
}

function spaceView(state) {
  const [x, y, z] = data.positions;
  const margin = { l: 0, r: 0, t: 0, b: 0 };
  if (!hasWebGL) {
    const axes = { xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" } };
    return { data: cloud(state, { x, y }), layout: layout({ margin, ...axes }) };
  }
  const bare = { visible: false, showspikes: false, range: [-1.05, 1.05] };
  const scene = {
    xaxis: bare, yaxis: { ...bare }, zaxis: { ...bare }, aspectmode: "cube", dragmode: "orbit",
    camera: { eye: { x: 0.35, y: -0.85, z: 0.8 } },
  };
  const marked = { type: "scatter3d", mode: "markers", x: [], y: [], z: [], hoverinfo: "skip" };
  marked.marker = { size: 9, color: "black", line: { color: "white", width: 2 } };
  const traces = cloud(state, { x, y, z }, { type: "scatter3d" }, 0.6 * dotSize);
  return { data: [...traces, marked], layout: layout({ margin, scene }) };
}

function torusView(state) {
  const { across, up } = state;
  return {
    data: cloud(state, { x: data.angles[across], y: data.angles[up] }),
    layout: layout({
      xaxis: angleAxis(across), yaxis: angleAxis(up, { scaleanchor: "x" }), dragmode: "lasso",
    }),
  };
}

function circleView(state) {
  const theta = Array.from({ length: 36 }, (_, sector) => 10 * sector + 5);
  const counts = theta.map(() => 0);
  data.angles[0].forEach((angle, i) => {
    if (angle !== null && (!state.selected || state.selected.has(i))) counts[Math.floor(angle / 10) % 36]++;
  });
  const marker = { color: theta, colorscale: evenly(coloring({ ...state, color: 0 }).stops), cmin: 0, cmax: 360 };
  return {
    data: [{ type: "barpolar", theta, r: counts, marker, hovertemplate: "%{r} rows<extra></extra>" }],
    layout: layout({ polar: { radialaxis: { visible: false } }, dragmode: false }),
  };
}

function alongView(state) {
  const count = data.angles.length;
  const suffix = (j) => (j ? j + 1 : "");
  const axes = data.angles.map((_, j) => [
    `yaxis${suffix(j)}`,
    angleAxis(j, { domain: [(count - j - 1) / count, (count - j - 0.17) / count], dtick: 180, fixedrange: true }),
  ]);
  const xaxis = axis("row", {
    range: [...state.rows], anchor: `y${suffix(count - 1)}`, tickformat: ",d", uirevision: state.zooms,
  });
  return {
    data: data.angles.flatMap((y, j) => cloud(state, { x: data.rows, y }, { yaxis: `y${suffix(j)}` }, 4)),
    layout: layout({ xaxis, ...Object.fromEntries(axes), dragmode: "select", selectdirection: "h" }),
  };
}

function diagramView() {
  const { numbers, births, deaths, endless, classes, scales, top } = data.diagram;
  const figures = (value) => value.toPrecision(4);
  const dots = (chosen, marker) => {
    const bars = numbers.map((_, i) => i).filter((i) => classes.includes(numbers[i]) === chosen);
    const fate = (i) => (endless[i] ? "never dies" : `dies at ${figures(deaths[i])}`);
    const text = bars.map((i) => `class ${numbers[i]}: born at ${figures(births[i])}, ${fate(i)}`);
    return { x: pick(births, bars), y: pick(deaths, bars), text, marker, mode: "markers", hoverinfo: "text" };
  };
  const line = (x, y, style) => ({ x, y, mode: "lines", hoverinfo: "skip", line: { width: 1, ...style } });
  const end = 1.04 * top;
  const square = { range: [0, end], constrain: "domain", exponentformat: "e" };
  return {
    data: [
      { ...line([0, end], [0, end], { color: colors.other }), fill: "tozeroy", fillcolor: "#f4f5f8" },
      ...scales.map((s) => line([0, s, s], [s, s, end], { color: colors.ink, dash: "dash" })),
      dots(false, { color: colors.other, size: 6 }),
      dots(true, { color: colors.chosen, size: 12, line: { color: "white", width: 1 } }),
    ],
    layout: layout({ xaxis: axis("birth", square), yaxis: axis("death", { ...square, scaleanchor: "x" }) }),
  };
}

function correlationView(z, names, title) {
  const square = { type: "category", constrain: "domain", fixedrange: true, ticks: "", showgrid: false };
  const cells = {
    type: "heatmap", z, x: names, y: names, zmin: -1, zmax: 1, xgap: 2, ygap: 2, showscale: false,
    colorscale: evenly(colors.diverging), texttemplate: z.length <= 6 ? "%{z:.2f}" : "",
    hovertemplate: "%{y} and %{x}: %{z:.2f}<extra></extra>",
  };
  return {
    data: [cells],
    layout: layout({
      title: { text: title, font: { size: 14 } },
      margin: { l: 56, r: 4, t: 34, b: 40 },
      xaxis: square, yaxis: { ...square, autorange: "reversed", scaleanchor: "x" },
    }),
    config: { displayModeBar: false },
  };
}

const linkedViews = { space: spaceView, torus: torusView, circle: circleView, along: alongView };
const fixedViews = {
  diagram: diagramView,
  before: () => correlationView(data.correlations[0], data.classNames, "before"),
  after: () => correlationView(data.correlations[1], data.angles.map((_, j) => `angle ${j + 1}`), "after"),
};
