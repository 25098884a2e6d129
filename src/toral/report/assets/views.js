// Each view is a function from the state of the controls to a Plotly figure.
"use strict";

const FADED = "#dde1e8";
const everyPoint = data.rows.map((_, i) => i);
const hasWebGL = Boolean(document.createElement("canvas").getContext("webgl"));
const flatType = hasWebGL && everyPoint.length > 1000 ? "scattergl" : "scatter";
const dotSize = Math.min(9, Math.max(3.5, 260 / Math.sqrt(everyPoint.length)));
const rate = data.series?.rate ?? 1;
// Sparse rows come with times of their own.
const isSparse = Boolean(data.series?.times);
const clock = data.series?.axis;

// The time of a step: by the recording's own clock, which may jump between segments, or else from the first row.
function timeOf(step) {
  if (!clock) return step / rate;
  const segment = Math.max(clock.first_steps.findLastIndex((first) => first <= step), 0);
  return clock.first_times[segment] + (step - clock.first_steps[segment]) * clock.step;
}
// Plotly would show milliseconds in the reader's own time zone.
const onAxis = (time) => (clock?.are_dates ? new Date(time).toISOString().slice(0, -1) : time);
const fromAxis = (place) => (typeof place === "string" ? Date.parse(`${`${place} 00:00`.split(" ", 2).join("T")}Z`) : place);
const times = data.series?.times ?? data.rows.map(timeOf);
const moments = times.map(onAxis);

// Plotly reads markup in its strings, so the user's text reaches it only through these.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
const short = (text) => plain(text.length > 18 ? `${text.slice(0, 17)}…` : text);
const inUnit = data.series?.unit ? ` (${short(data.series.unit)})` : "";
const timeTitle = clock ? plain(clock.title) : data.series ? `time from the first row${inUnit}` : "row";

const suffix = (j) => (j ? j + 1 : "");
const pick = (values, points) => points.map((i) => values[i]);
const evenly = (stops) => stops.map((color, i) => [i / (stops.length - 1), color]);
const axis = (text, more) => ({ title: { text, standoff: 6 }, zeroline: false, gridcolor: "#eceef3", ...more });
const angleAxis = (j, more) =>
  axis(data.names[j], { range: [0, 360], dtick: 90, ticksuffix: "°", constrain: "domain", ...more });

function layout(more) {
  const font = { family: "system-ui, sans-serif", color: colors.ink };
  const margin = { l: 60, r: 20, t: 26, b: 44 };
  return { font, margin, showlegend: false, hovermode: "closest", uirevision: "kept", ...more };
}

// Panels one above another, over the same horizontal axis.
function stacked(xaxis, yaxes) {
  const count = yaxes.length;
  const panels = yaxes.map((yaxis, j) => [
    `yaxis${suffix(j)}`, { ...yaxis, domain: [(count - j - 1) / count, (count - j - 0.17) / count], fixedrange: true },
  ]);
  // A date takes two lines under the axis.
  const margin = { l: 60, r: 20, t: 26, b: clock?.are_dates ? 64 : 44 };
  return { xaxis: { ...xaxis, anchor: `y${suffix(count - 1)}` }, margin, ...Object.fromEntries(panels) };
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
    trace(everyPoint.filter((i) => !lit(i)), { color: FADED, size: 0.7 * size }),
    trace(bright, { color: pick(values, bright), colorscale: evenly(stops), cmin: low, cmax: high }),
  ];
}

function loopLines({ loops }, coordinates, more) {
  return (loops ? data.loops : []).map((loop, j) => ({
    ...coordinates([...loop, ...loop.slice(0, 1)]), type: flatType, mode: "lines", hoverinfo: "skip",
    line: { color: colors.loops[j % colors.loops.length], width: more?.type ? 6 : 2.5 }, ...more,
  }));
}

function spaceView(state) {
  const [x, y, z] = data.positions;
  const margin = { l: 0, r: 0, t: 0, b: 0 };
  const flat = (path) => ({ x: pick(x, path), y: pick(y, path) });
  if (!hasWebGL) {
    const axes = { xaxis: { visible: false }, yaxis: { visible: false, scaleanchor: "x" } };
    return { data: [...cloud(state, { x, y }), ...loopLines(state, flat)], layout: layout({ margin, ...axes }) };
  }
  const bare = { visible: false, showspikes: false, range: [-1.05, 1.05] };
  const scene = {
    xaxis: bare, yaxis: { ...bare }, zaxis: { ...bare }, aspectmode: "cube", dragmode: "orbit",
    camera: { eye: { x: 0.2, y: -0.5, z: 1.05 } },
  };
  const marked = { type: "scatter3d", mode: "markers", x: [], y: [], z: [], hoverinfo: "skip" };
  marked.marker = { size: 9, color: "black", line: { color: "white", width: 2 } };
  const traces = cloud(state, { x, y, z }, { type: "scatter3d" }, 0.6 * dotSize);
  const lines = loopLines(state, (path) => ({ ...flat(path), z: pick(z, path) }), { type: "scatter3d" });
  return { data: [...traces, marked, ...lines], layout: layout({ margin, scene }) };
}

function ringsView(state) {
  const bare = { visible: false, range: [-1.1, 1.1], constrain: "domain", fixedrange: true };
  const traces = data.rings.flatMap(({ places: [x, y] }, j) => (
    cloud(state, { x, y }, { xaxis: `x${suffix(j)}`, yaxis: `y${suffix(j)}` }, 0.8 * dotSize)));
  const axes = data.rings.flatMap((_, j) => [
    [`xaxis${suffix(j)}`, { ...bare }], [`yaxis${suffix(j)}`, { ...bare, scaleanchor: `x${suffix(j)}` }],
  ]);
  const annotations = data.names.length < 2 ? [] : data.rings.map(({ angle }, j) => ({
    text: data.names[angle], showarrow: false, x: 0, y: 1.05, yanchor: "bottom", xref: `x${suffix(j)}`, yref: `y${suffix(j)}`,
  }));
  const grid = { rows: 1, columns: data.rings.length, pattern: "independent", xgap: 0.02 };
  const margin = { l: 0, r: 0, t: 20, b: 0 };
  return { data: traces, layout: layout({ grid, annotations, margin, ...Object.fromEntries(axes), dragmode: "lasso" }), config: { displayModeBar: false } };
}

function torusView(state) {
  const { across, up } = state;
  const [x, y] = [data.angles[across], data.angles[up]];
  // Each step goes the short way, and is drawn from both its ends, so that it crosses the seams.
  const steps = (values, path) => path.slice(1).flatMap((to, i) => {
    const [a, b] = [values[path[i]], values[to]];
    const step = ((b - a + 540) % 360) - 180;
    return [a, a + step, null, b - step, b, null];
  });
  return {
    data: [...cloud(state, { x, y }), ...loopLines(state, (path) => ({ x: steps(x, path), y: steps(y, path) }))],
    layout: layout({
      xaxis: angleAxis(across), yaxis: angleAxis(up, { scaleanchor: "x" }), dragmode: "lasso",
    }),
  };
}

// The bars count all the rows, or the selected dots. Their colours come from the dots.
function circleView(state) {
  const { values, stops, low, high, cyclic, categories } = coloring(state);
  const { counts, weight, exact } = data.directions;
  const [width, [first, last]] = [360 / counts.length, data.stretch];
  const sectors = counts.map(() => []);
  for (const i of state.selected ?? everyPoint) {
    if (data.angles[0][i] !== null) sectors[Math.floor(data.angles[0][i] / width) % counts.length].push(i);
  }
  const heights = state.selected ? sectors.map((points) => points.length) : counts;
  // A dot among the consecutive rows stands for itself, and any other for `weight` rows.
  const weightOf = (i) => (state.selected || (first <= data.rows[i] && data.rows[i] <= last) ? 1 : weight);
  const sum = (points, term) => points.reduce((total, i) => total + weightOf(i) * term(values[i]), 0);
  const mean = (points, term) => sum(points, term) / sum(points, () => 1) || 0;
  const bars = (r, marker) => ({
    type: "barpolar", theta: counts.map((_, s) => (s + 0.5) * width), r, marker,
    hovertemplate: `${state.selected ? "%{r:,.0f} selected" : `${exact && !categories ? "" : "about "}%{r:,.0f}`} rows<extra></extra>`,
  });
  const figure = (traces) => ({ data: traces, layout: layout({ polar: { radialaxis: { visible: false } }, dragmode: false }) });
  if (categories) {
    return figure([...categories.keys(), null].map((category) => (
      bars(sectors.map((points, s) => heights[s] * mean(points, (value) => value === category)), { color: stops[category] ?? FADED }))));
  }
  const turn = (2 * Math.PI) / (high - low);
  const color = sectors.map((points) => points.filter((i) => values[i] !== null)).map((points) => {
    if (!cyclic) return points.length ? mean(points, (value) => value) : null;
    const [sine, cosine] = [Math.sin, Math.cos].map((wave) => mean(points, (value) => wave(turn * (value - low))));
    return low + ((Math.atan2(sine, cosine) + 2 * Math.PI) % (2 * Math.PI)) / turn;
  });
  return figure([bars(heights, { color, colorscale: evenly(stops), cmin: low, cmax: high })]);
}

// An upright stroke for each row's interval. What leaves by one edge comes in by the other.
function intervals(j) {
  const [x, y] = [[], []];
  data.angles[j].forEach((angle, i) => {
    const margin = data.margins[j][i];
    for (const middle of angle === null ? [] : [angle - 360, angle, angle + 360]) {
      if (middle + margin < 0 || middle - margin > 360) continue;
      x.push(moments[i], moments[i], null);
      y.push(middle - margin, middle + margin, null);
    }
  });
  return { x, y, yaxis: `y${suffix(j)}`, mode: "lines", hoverinfo: "skip", line: { color: "#c9cfda", width: 1.5 } };
}

// Made once, since they do not follow the controls: the traces and axes under and below the angles.
const beneath = { traces: [], axes: [] };
if (data.series) {
  const add = (trace, yaxis) => {
    const place = data.angles.length + beneath.axes.length;
    beneath.traces.push({ ...trace, yaxis: `y${suffix(place)}`, hoverinfo: "skip" });
    beneath.axes.push(yaxis);
  };
  beneath.traces.push(...data.margins.map((_, j) => intervals(j)));
  for (const [name, y] of data.series.traces) {
    const style = data.series.timeNames ? { mode: "markers", marker: { color: colors.ink, size: 4 } } : { mode: "lines", line: { color: colors.ink, width: 1 } };
    add({ x: moments, y, ...style }, axis(short(name), { nticks: 4 }));
  }
  const z = data.series.raster;
  const x = z?.[0].map((_, i) => onAxis(timeOf(data.stretch[0] + i)));
  const raster = { type: "heatmap", z, x, showscale: false };
  if (z) add({ ...raster, colorscale: evenly(["#ffffff", colors.ink]) }, axis("channels", { showticklabels: false, ticks: "", showgrid: false }));
}

function alongView(state) {
  const range = state.span;
  const whole = !clock?.are_dates && range[1] - range[0] > 50 && { tickformat: ",d" };
  const xaxis = axis(timeTitle, { range: range.map(onAxis), uirevision: String(range), ...whole });
  const axes = [...data.angles.map((_, j) => angleAxis(j, { dtick: 180 })), ...beneath.axes];
  // Each trace fills its panel, whatever it does outside the rows in view.
  data.series?.traces.forEach(([, values], c) => {
    const { low, high } = extent(values.filter((_, i) => times[i] >= range[0] && times[i] <= range[1]));
    const [place, pad] = [data.angles.length + c, 0.05 * (high - low)];
    if (low < high) axes[place] = { ...axes[place], range: [low - pad, high + pad] };
  });
  const dots = data.angles.flatMap((y, j) => cloud(state, { x: moments, y }, { yaxis: `y${suffix(j)}` }, 4));
  return {
    data: [...dots, ...beneath.traces.map((trace) => ({ ...trace, zorder: -1 }))],
    layout: layout({ ...stacked(xaxis, axes), dragmode: "select", selectdirection: "h" }),
  };
}

function againstView(state) {
  const { name, values, categories, cyclic, high } = columns[state.column];
  // The rows of a category are spread sideways, by the golden ratio, so that few hide each other.
  const x = categories ? values.map((value, i) => (value === null ? null : value + 0.7 * ((i * 0.618034) % 1) - 0.35)) : values;
  const ticks = categories && { tickvals: categories.map((_, i) => i), ticktext: categories.map(short), automargin: true };
  return {
    data: cloud(state, { x, y: data.angles[state.held] }),
    layout: layout({
      xaxis: axis(short(name), { ...ticks, ...(cyclic && high >= 180 && { dtick: 90 }), uirevision: state.column + 1 }), yaxis: angleAxis(state.held), dragmode: "lasso",
    }),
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
