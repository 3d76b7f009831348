// Building elements, and writing numbers. Text only ever enters a page as a text node.

const byId = (id) => document.getElementById(id);
const pageData = () => JSON.parse(byId("data").textContent);

function html(tag, attributes, ...children) {
  return furnish(document.createElement(tag), attributes, children);
}

function svg(tag, attributes, ...children) {
  return furnish(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

function furnish(element, attributes = {}, children = []) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...present(children));
  return element;
}

/** Replace an element's children. Lists may nest, and `condition && child` may be false. */
function fill(element, ...children) {
  element.replaceChildren(...present(children));
}

const present = (children) => children.flat(Infinity).filter(Boolean);

/** Call `draw(width, height)` whenever an element has a new size. */
function onResize(element, draw) {
  const redraw = () => element.clientWidth && draw(element.clientWidth, element.clientHeight);
  new ResizeObserver(redraw).observe(element);
  redraw();
}

const clamp = (value, low, high) => Math.min(Math.max(value, low), high);
const zip = (first, second) => first.map((value, index) => [value, second[index]]);
const pixel = ([x, y]) => `${x.toFixed(1)} ${y.toFixed(1)}`;
const polyline = (points) => (points.length ? "M" + points.map(pixel).join("L") : "");
const dots = (points) => points.map((point) => `M${pixel(point)}h0`).join("");
const shortened = (name) => (name.length > 24 ? name.slice(0, 23) + "…" : name);

function number(value, digits = 3) {
  if (!Number.isFinite(value)) return "n/a";
  const size = Math.abs(value);
  if (size && (size < 1e-4 || size >= 1e9)) return (+value.toPrecision(digits)).toExponential();
  const whole = size >= 10 ** digits;
  const options = whole ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: digits };
  return (value + 0).toLocaleString("en", options);
}

/** A number without the digits that are finer than its `error`. */
function roughly(value, error) {
  const step = 10 ** Math.floor(Math.log10(error));
  return step ? number(Math.round(value / step) * step, 8) : number(value);
}

/** The lowest and highest of some numbers, never equal. */
function extent(values) {
  const known = values.filter(Number.isFinite);
  if (!known.length) return [0, 1];
  const [low, high] = [Math.min, Math.max].map((pick) => known.reduce((a, b) => pick(a, b)));
  const margin = high > low ? 0 : Math.abs(high) / 10 || 1;
  return [low - margin, high + margin];
}

/** The largest of 1, 2, 5, 10, 20 … that is no more than `most`. */
function roundStep(most) {
  const power = 10 ** Math.floor(Math.log10(most));
  return power * ([5, 2].find((lead) => lead * power <= most) ?? 1);
}

// Cool colours, since gas is drawn in warm ones.
const INSTRUMENT_COLOURS = [
  "#0b57d0", "#00856f", "#8e35c9", "#0097c4", "#4d7c0f", "#1e2a78", "#c026a3", "#5b6b7c",
  "#5c8df6", "#14532d", "#a78bfa", "#0e5a6b", "#65a30d", "#581c87", "#2dbfae", "#7c5a2e",
];

/** Past the last colour, instruments are grey and have no label. */
const isNamed = (index, instruments) =>
  index < INSTRUMENT_COLOURS.length &&
  (instruments.length <= INSTRUMENT_COLOURS.length || instruments[index].kind === "drone");
const colourOf = (index, instruments) =>
  isNamed(index, instruments) ? INSTRUMENT_COLOURS[index] : "#64748b";
