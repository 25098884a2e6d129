// The page's data, and everything that its points can be coloured by.
"use strict";

const data = JSON.parse(document.getElementById("data").textContent);
const { colors } = data;
const RAMP = colors.bands.slice(0, 3);
const TURNS = [[0, 2 * Math.PI], [-Math.PI, Math.PI], [0, 360], [-180, 180]];
const MISSING = new Set(["", "nan", "NaN", "None", "<NA>", "NaT"]);

function extent(values) {
  const known = values.filter((value) => value !== null);
  return { low: known.reduce((a, b) => Math.min(a, b), Infinity), high: known.reduce((a, b) => Math.max(a, b), -Infinity) };
}

// Numbers that fill a whole turn, in radians or degrees, are taken for an angle and get the wheel.
function numbers(name, values) {
  const { low, high } = extent(values);
  const turn = TURNS.find(([a, b]) => low >= a - 0.01 && high <= b + 0.01 && high - low > 0.9 * (b - a));
  if (turn) return { name, values, low: turn[0], high: turn[1], cyclic: true };
  return low < high ? { name, values, low, high, stops: RAMP } : null;
}

// A label is numbers or a few categories. Any other, such as an id, colours nothing.
function column([name, texts]) {
  const known = texts.filter((text) => !MISSING.has(text));
  if (known.every((text) => Number.isFinite(Number(text)))) {
    return numbers(name, texts.map((text) => (MISSING.has(text) ? null : Number(text))));
  }
  const categories = [...new Set(known)].sort((a, b) => a.localeCompare(b, "en", { numeric: true }));
  if (categories.length < 2 || categories.length > colors.categories.length) return null;
  const values = texts.map((text) => (MISSING.has(text) ? null : categories.indexOf(text)));
  const stops = colors.categories.slice(0, categories.length);
  return { name, values, categories, low: 0, high: categories.length - 1, stops };
}

// In a series, a column that only rises tells the time, which the page shows already.
const rises = (values) => values.every((value, i) => !i || value > values[i - 1]);
const tellsTime = ({ name, values, categories }) => data.series && !categories && (data.series.timeNames?.includes(name) || rises(values));
const columns = data.labels.map(column).filter((found) => found && !tellsTime(found));
const colorings = [
  ...data.angles.map((values, j) => ({ name: data.names[j], values, low: 0, high: 360, unit: "°", cyclic: true })),
  { name: "row number", values: data.rows, ...extent(data.rows), stops: RAMP },
  ...data.margins.map((values, j) => (
    { name: `uncertainty of ${data.names[j]}`, values, low: 0, high: extent(values).high, unit: "°", stops: RAMP })),
  ...columns,
];

function coloring({ color, bands }) {
  return { stops: bands ? colors.bands : colors.wheel, unit: "", ...colorings[color] };
}
