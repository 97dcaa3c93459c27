// Building elements and axes. Strings become text nodes, never markup.
const BLUE = "#1f6fb2", ORANGE = "#e8710a", GREY = "#8b97a3", RED = "#c0262d", GREEN = "#2a8a4a";
const INK = "#1d2733", SLATE = "#45525f";
const PALETTE = [BLUE, ORANGE, GREEN, "#8655b5", RED, "#128c8c", "#8a6d1d", GREY];

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) {
    if (name === "onclick") element.onclick = value;
    else element.setAttribute(name, value);
  }
  for (const child of children.flat(Infinity)) if (child !== null) element.append(child);
  return element;
}
const html = (tag, attributes = {}, ...children) => fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
const tip = (text) => svg("title", {}, text);
const byId = (id) => document.getElementById(id);
const show = (id, ...children) => byId(id).replaceChildren(...children.flat(Infinity));
const largest = (values, least = -Infinity) => values.reduce((a, b) => Math.max(a, b ?? a), least);
const smallest = (values) => values.reduce((a, b) => Math.min(a, b ?? a), Infinity);
const clamped = (value, low, high) => Math.min(Math.max(value, low), high);
const sampled = (items, most) => items.filter((_, n) => n % Math.ceil(items.length / most) === 0);

function money(value) {
  if (value === null) return "–";
  if (value > 0 && value < 1) return value.toLocaleString("en", { maximumSignificantDigits: 3 });
  return value.toLocaleString("en", { minimumFractionDigits: 2, maximumFractionDigits: 2 });
}

// A number with so many digits. From `compactFrom` on, it is written as "1.2M".
function significant(value, digits, compactFrom) {
  const notation = value >= compactFrom ? "compact" : "standard";
  return value.toLocaleString("en", { notation, maximumSignificantDigits: digits });
}

function legend(items) {
  return items.map(([mark, colour, text]) => html("span", {}, html("b", { style: `color:${colour}` }, mark), text));
}

// A column is [its title, whether it holds figures], and a row is [its attributes, its cells].
// Only a very long word may break, so that no name pushes a column out of view.
function table(columns, rows) {
  const alignments = columns.map(([, holdsFigures]) => (holdsFigures ? { class: "number" } : {}));

  function cell(text, n) {
    if (/\S{25}/.test(text)) return html("td", { class: "long" }, text);
    return html("td", alignments[n], text);
  }

  return html("table", {},
    html("tr", {}, columns.map(([name], n) => html("th", alignments[n], name))),
    rows.map(([attributes, cells]) => html("tr", attributes, cells.map(cell))));
}

const bullets = (texts) => html("ul", {}, texts.map((text) => html("li", {}, text)));
const note = (text) => html("p", { class: "note" }, text);

function ticks(low, high, logarithmic) {
  if (logarithmic) {
    const steps = high > 300 ? [1] : [1, 2, 5];
    return [0, 1, 2, 3, 4, 5, 6, 7].flatMap((power) => steps.map((s) => s * 10 ** power)).filter((t) => t <= high);
  }
  const rough = (high - low) / 6;
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((multiple) => multiple * power >= rough);
  const found = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) found.push(n * step + 0);  // + 0 turns −0 into 0
  return found;
}

// Returns the drawing, and the functions from data to its coordinates.
function axes({ x: [left, right], top, xLabel, yLabel, logarithmic = false }) {
  const width = 560, height = 250;
  const margin = { left: 58, right: 18, top: 12, bottom: 40 };
  const warp = logarithmic ? Math.log : (value) => value;
  if (right <= left) [left, right] = [left - 1, left + 1];
  top = top || 1;
  const x = (v) => margin.left + (width - margin.left - margin.right) * (warp(v) - warp(left)) / (warp(right) - warp(left));
  const y = (v) => height - margin.bottom - (height - margin.top - margin.bottom) * v / top;
  const text = (v) => significant(v, 4, 1e5);
  const drawing = svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `${yLabel} against ${xLabel}` },
    ticks(0, top).map((t) => [
      svg("line", { x1: x(left), x2: x(right), y1: y(t), y2: y(t), stroke: t ? "#e8ecf1" : GREY }),
      svg("text", { x: x(left) - 8, y: y(t) + 4, "text-anchor": "end" }, text(t))]),
    ticks(left, right, logarithmic).map((t) => svg("text", { x: x(t), y: y(0) + 17, "text-anchor": "middle" }, text(t))),
    svg("text", { x: (x(left) + x(right)) / 2, y: height - 4, "text-anchor": "middle" }, xLabel),
    svg("text", { transform: `translate(11 ${y(top / 2)}) rotate(-90)`, "text-anchor": "middle" }, yLabel));
  return { drawing, x, y };
}

// A line through [x, y] points, broken where y is unknown.
function curve({ x, y }, points, stroke, { steps = false, dashed = false } = {}) {
  const d = points.map(([a, b], n) => {
    if (b === null) return "";
    const startsAnew = n === 0 || points[n - 1][1] === null;
    if (startsAnew) return `M${x(a)} ${y(b)}`;
    if (steps) return `H${x(a)}V${y(b)}`;
    return `L${x(a)} ${y(b)}`;
  }).join("");
  return svg("path", { d, stroke, fill: "none", "stroke-width": 2, "stroke-dasharray": dashed ? "5 4" : "none" });
}
