// From a drag to the rows that it selects, and from a click to the span of time in view.
"use strict";

const MAX_BEND = 0.08; // of a drag's length, within which it is straight
const padding = (first, last) => 0.01 * (last - first) + (clock?.step ?? 1 / rate) / 2;
const padded = ({ low, high }) => [low - padding(low, high), high + padding(low, high)];
const allRows = padded(extent(times));
const fastest = Math.min(...(data.series?.turning ?? []).map(({ period }) => period * rate));
const closeRows = data.series ? Math.min(Math.max(8 * fastest, 60), 1500) : 500;
const between = (value, a, b) => value !== null && Math.min(a, b) <= value && value <= Math.max(a, b);

// A drag along the time selects its span, on whichever panel it is made.
function rowsInSpan({ x }) {
  const [from, to] = x.map(fromAxis);
  return everyPoint.filter((i) => between(times[i], from, to));
}

// A straight drag encloses nothing, so it stands for the box of which it is the diagonal.
// A level or an upright one stands for a band right across the view.
function rowsInLasso(view, { lassoPoints, points }) {
  const [xName, yName] = Object.keys(lassoPoints).sort();
  const [x, y] = [xName, yName].map((name) => {
    const [low, high] = view.layout[`${name[0]}axis${name.slice(1)}`].range;
    return { path: lassoPoints[name], unit: high - low };
  });
  const moves = x.path.map((_, i) => [x, y].map(({ path, unit }) => (path[i] - path[0]) / unit));
  const lengths = moves.map((move) => Math.hypot(...move));
  const length = Math.max(...lengths);
  const end = lengths.indexOf(length);
  const bends = moves.map(([dx, dy]) => Math.abs(dx * moves[end][1] - dy * moves[end][0]) / length ** 2);
  if (Math.max(...bends) > MAX_BEND) return points.map((point) => point.customdata);
  const holds = (value, { path }, move) => (Math.abs(move) < MAX_BEND * length ? value !== null : between(value, path[0], path[end]));
  return view.data
    .filter((trace) => trace.customdata && (trace.xaxis ?? "x") === xName)
    .flatMap((trace) => trace.customdata.filter((_, i) => holds(trace.x[i], x, moves[end][0]) && holds(trace.y[i], y, moves[end][1])));
}

// The first rows of the stretch in which none was left out.
function firstRows() {
  const [first, last] = data.stretch;
  return isSparse ? allRows : padded({ low: timeOf(first), high: timeOf(Math.min(last, first + closeRows)) });
}

// Round the selection if there is one, and else closer than now.
function closeUp({ selected, span: [from, to] }) {
  const [start, stop] = selected ? padded(extent(pick(times, [...selected]))) : firstRows();
  const isNew = start !== from || stop !== to;
  if (isNew && (selected || (from <= allRows[0] && to >= allRows[1]))) return [start, stop];
  // Between the seasons or the trials of a record there may be no row to close in on.
  const distance = (time) => Math.abs(time - (from + to) / 2);
  const nearest = times.reduce((a, b) => (distance(b) < distance(a) ? b : a));
  const reach = (to - from) / 4;
  const middle = distance(nearest) < reach ? (from + to) / 2 : nearest;
  return [middle - reach, middle + reach];
}
