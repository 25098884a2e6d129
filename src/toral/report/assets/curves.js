// The views of features against an angle, and of periods against time.
"use strict";

const MOST_NAMES = 60; // The view grows to hold so many.
const still = { displayModeBar: false };
const middles = (count) => Array.from({ length: count }, (_, i) => ((i + 0.5) * 360) / count);
const percent = (share) => `${Math.round(100 * share)}%`;

function heatView({ followed }) {
  const { names, explained, scores, byPeak } = data.tunings[followed];
  const z = pick(scores, byPeak);
  const text = byPeak.map((i) => z[0].map(() => `${plain(names[i])}: ${percent(explained[i])} explained`));
  const named = byPeak.length <= MOST_NAMES;
  const yaxis = named
    ? { tickvals: byPeak.map((_, i) => i), ticktext: pick(names, byPeak).map(short), tickfont: { size: 10 }, automargin: true }
    : axis(`${byPeak.length} features`, { showticklabels: false });
  return {
    data: [{
      type: "heatmap", z, x: middles(z[0].length), text, hoverinfo: "text", zmid: 0, colorscale: evenly(colors.diverging),
      colorbar: { thickness: 10, outlinewidth: 0, title: { text: "standard deviations", side: "right" } },
    }],
    layout: layout({
      xaxis: angleAxis(followed, { fixedrange: true }), margin: { l: 36, r: 10, t: 10, b: 44 },
      yaxis: { ...yaxis, ticks: "", autorange: "reversed", fixedrange: true, showgrid: false, zeroline: false },
    }),
    config: still,
  };
}

function curvesView({ followed }) {
  const { names, units, explained, means, spreads, sizes } = data.tunings[followed];
  // Two turns, of which a waveform shows the one that has its peak, at 0°, in the middle.
  const around = (curve) => [...curve, ...curve, curve[0]];
  const x = middles(means[0].length);
  const range = spreads.length ? [-180, 180] : [0, 360];
  const line = { x: [...x.map((at) => at - 360), ...x, 360 + x[0]], mode: "lines", hoverinfo: "skip", connectgaps: true };
  const traces = means.flatMap((curve, i) => {
    const on = { ...line, xaxis: `x${suffix(i)}`, yaxis: `y${suffix(i)}` };
    const edge = (side) => around(curve.map((mean, s) => (mean === null ? null : mean + side * spreads[i][s])));
    const hovertemplate = `%{y:.4~g} ${short(units[i]).replaceAll("%", "&#37;")} at %{x:.0f}°<extra></extra>`;
    const band = spreads[i] ? [
      { ...on, y: edge(-1), line: { width: 0 } },
      { ...on, y: edge(1), line: { width: 0 }, fill: "tonexty", fillcolor: "#dde1e8" },
    ] : [];
    return [...band, { ...on, y: around(curve), line: { color: colors.ink, width: 2 }, hoverinfo: "all", hovertemplate }];
  });
  const across = means.length > 3 ? 2 : 1;
  // At least as tall as the scatter about the curve, so that a flat one is not blown up.
  const room = (i) => {
    const { low, high } = extent(means[i]);
    return { include: [(low + high) / 2 - sizes[i] / 2, (low + high) / 2 + sizes[i] / 2] };
  };
  const axes = means.flatMap((_, i) => [
    [`xaxis${suffix(i)}`, angleAxis(followed, { range: [...range], dtick: 180, fixedrange: true, ...(i < means.length - across && { title: null }) })],
    [`yaxis${suffix(i)}`, axis(short(units[i]), { fixedrange: true, nticks: 4, automargin: true, autorangeoptions: room(i) })],
  ]);
  const annotations = means.map((_, i) => ({
    text: short(names[i]) + (names.length > 1 ? ` · ${percent(explained[i])}` : ""), showarrow: false, yanchor: "bottom",
    x: 0.5, y: 1, xref: `x${suffix(i)} domain`, yref: `y${suffix(i)} domain`,
  }));
  const grid = { rows: Math.ceil(means.length / across), columns: across, pattern: "independent", xgap: 0.3, ygap: 0.45 };
  return {
    data: traces,
    layout: layout({ grid, annotations, hovermode: "x", ...Object.fromEntries(axes), margin: { l: 36, r: 20, t: 26, b: 44 } }),
    config: still,
  };
}

function periodsView() {
  const { turning } = data.series;
  const axes = turning.map(({ angle, period, lengths }) => {
    // Rounding in a steady period must not fill the axis.
    const { low, high } = extent([...lengths, 0.98 * period, 1.02 * period]);
    return axis(data.names[angle] + inUnit, { range: [low - 0.05 * (high - low), high + 0.05 * (high - low)] });
  });
  return {
    data: turning.map(({ steps, lengths }, i) => ({
      x: steps.map((step) => onAxis(timeOf(step))), y: lengths, yaxis: `y${suffix(i)}`, mode: "markers", hoverinfo: "x+y",
      marker: { color: colors.ink, size: steps.length > 500 ? 3 : 5 },
    })),
    layout: layout(stacked(axis(timeTitle), axes)),
  };
}

function foldsView(state) {
  const { angle, names, values, curves } = data.series.folds[state.folded];
  const across = names.length > 2 ? 2 : 1;
  // The turn is centred on 0°, where the waveform peaks.
  const x = data.angles[angle].map((at) => (at > 180 ? at - 360 : at));
  const traces = values.flatMap((y, i) => {
    const on = { xaxis: `x${suffix(i)}`, yaxis: `y${suffix(i)}` };
    const curve = [...curves[i], ...curves[i].slice(1)];
    const line = { y: curve, x0: -360, dx: 720 / (curve.length - 1), mode: "lines", hoverinfo: "skip" };
    return [...cloud(state, { x, y }, { ...on, type: "scatter" }, Math.min(dotSize, 6)), { ...line, ...on, line: { color: colors.ink, width: 1.5 } }];
  });
  const axes = names.flatMap((name, i) => [
    [`xaxis${suffix(i)}`, angleAxis(angle, { range: [-180, 180], fixedrange: true, ...(i < names.length - across && { title: null }) })],
    [`yaxis${suffix(i)}`, axis(short(name), { nticks: 4, automargin: true })],
  ]);
  const grid = { rows: Math.ceil(names.length / across), columns: across, pattern: "independent", xgap: 0.25, ygap: 0.3 };
  return { data: traces, layout: layout({ grid, ...Object.fromEntries(axes), uirevision: state.folded + 1 }), config: still };
}

function periodogramView() {
  const { periods, power, marks } = data.series.periodogram;
  const color = (name) => (name === "alias" ? colors.ink : colors.chosen);
  const middle = Math.exp(marks.reduce((sum, [period]) => sum + Math.log(period), 0) / marks.length);
  return {
    data: [{ x: periods, y: power, mode: "lines", line: { color: colors.other, width: 1 }, hoverinfo: "x+y" }],
    layout: layout({
      xaxis: axis(`period${inUnit}`, { type: "log", hoverformat: ".7~g", dtick: 1 }),
      yaxis: axis("power", { rangemode: "tozero" }),
      annotations: marks.map(([period, name], i) => ({
        x: Math.log10(period), y: 1, yref: "paper", ax: marks.length > 1 ? 36 * Math.sign(period - middle) : 0, ay: -18 - 14 * (i > 1), text: name, arrowhead: 2,
        arrowcolor: color(name), font: { color: color(name), size: 11 },
      })),
      margin: { l: 60, r: 20, t: 46, b: 44 },
    }),
  };
}
