// What stands on a map and keeps its size at any zoom: instruments, sources, goals and labels.

const GLYPHS = {
  drone: (colour, heading = 0) =>
    svg("path", {
      class: "glyph drone", d: "M10 0L-7 7L-3 0L-7-7z", fill: colour,
      transform: `rotate(${heading})`,
    }),
  sensor: (colour, inside = "#fff", half = 5) =>
    svg("rect", {
      class: "sensor", x: -half, y: -half, width: 2 * half, height: 2 * half,
      fill: inside, stroke: colour, "stroke-width": half < 5 ? 0.5 : 2,
    }),
  source: (radius, reach = 9) => {
    const ticks = [[1, 0], [0, 1], [-1, 0], [0, -1]].map(([x, y]) =>
      polyline([radius + 3, radius + reach].map((out) => [x * out, y * out])));
    const shapes = () => [svg("circle", { r: radius }), svg("path", { d: ticks.join("") })];
    return svg("g", { class: "source" }, svg("g", { class: "halo" }, shapes()), shapes());
  },
  mast: () => svg("path", { class: "glyph mast", d: "M0-7L6 5H-6z" }),
  truth: () => svg("path", { class: "glyph true-source", d: "M0-6L6 0L0 6L-6 0z" }),
};

const placed = (point, ...children) =>
  svg("g", { transform: `translate(${pixel(point)})` }, children);

/** Sets each label on a free side of its mark, lowest rank first. Only rank 0 may overlap. */
class Labels {
  constructor({ width, height }) {
    [this.width, this.height] = [width, height];
    this.taken = [[width - 36, 0, 36, 46], [0, height - 30, 125, 30]]; // north arrow, scale bar
    this.wanted = [];
  }

  add(rank, [x, y], reach, words, colour) {
    const near = Math.min(reach, 12);
    this.taken.push([x - near, y - near, 2 * near, 2 * near]);
    if (words) this.wanted.push({ rank, x, y, gap: reach + 3, words, colour });
  }

  elements() {
    return this.wanted.sort((a, b) => a.rank - b.rank).map((label) => this.#set(label));
  }

  #set({ rank, x, y, gap, words, colour }) {
    const [width, height] = [7.3 * words.length, 15];
    const sides = [
      [x + gap, y - height / 2], [x - gap - width, y - height / 2],
      [x - width / 2, y + gap], [x - width / 2, y - gap - height],
    ];
    const boxes = sides.map((side) => [...side, width, height]).filter((box) => this.#fits(box));
    const box = boxes.find((box) => this.#isFree(box)) ?? (rank === 0 && boxes[0]);
    if (!box) return null;
    this.taken.push(box);
    const at = { x: box[0] + width / 2, y: box[1] + 12 };
    return svg("text", { class: "label", ...at, fill: colour }, words);
  }

  #fits([x, y, width, height]) {
    return x > 0 && y > 0 && x + width < this.width && y + height < this.height;
  }

  #isFree([x, y, width, height]) {
    const meets = ([u, v, w, h]) => x < u + w && u < x + width && y < v + h && v < y + height;
    return !this.taken.some(meets);
  }
}

/** All marks of a scene, lowest first. */
function drawMarks(site, scene, projection) {
  const { instruments = [], sources = [], trueSources = [], trusted = true } = scene;
  const labels = new Labels(projection);
  const { toScreen } = projection;
  const drawn = instruments.map((_, index) => drawInstrument(scene, index, toScreen, labels));
  return [
    site.goals.map((goal) => drawGoal(goal, toScreen, labels)),
    site.beams.map((ends) => svg("path", { class: "beam", d: polyline(ends.map(toScreen)) })),
    site.masts.map(({ name, at }) => {
      labels.add(4, toScreen(at), 7, shortened(name), "#1d4a78");
      return placed(toScreen(at), GLYPHS.mast());
    }),
    site.roofs?.map((roof) => drawRoof(roof, projection)),
    drawn.map(({ track }) => track),
    drawn.map(({ readings }) => readings),
    drawn.map(({ mark }) => mark),
    sources.map((_, index) => drawSource(sources, index, trusted, projection, labels)),
    trueSources.map((place) => {
      labels.add(2, toScreen(place), 7, "true source", "#111827");
      return placed(toScreen(place), GLYPHS.truth());
    }),
    labels.elements(),
  ];
}

function drawGoal({ name, box }, toScreen, labels) {
  const [[x, y], [right, bottom]] = [toScreen([box[0], box[3]]), toScreen([box[2], box[1]])];
  const reach = Math.max(right - x, bottom - y) / 2;
  labels.add(3, [(x + right) / 2, (y + bottom) / 2], reach, shortened(name), "#166534");
  return svg("rect", { class: "goal", x, y, width: right - x, height: bottom - y });
}

/** A building's height, where there is room for it. */
function drawRoof({ at, height, width }, { toScreen, scale }) {
  const words = svg("text", { class: "roof", y: 3.5 }, `${number(height, 2)} m`);
  return width * scale > 16 && placed(toScreen(at), words);
}

/** One that is not trusted has no region to show. */
function drawSource(sources, index, trusted, { toScreen, scale }, labels) {
  const { x, y, radius_95, name: event } = sources[index];
  const name = sources.length > 1 ? `Source ${index + 1}` : "Source";
  trusted = sources[index].trusted ?? trusted; // an event has its own
  const [point, radius] = [toScreen([x, y]), Math.max(trusted * radius_95 * scale, 3)];
  const metres = radius_95 < 10 && radius_95 >= 0.1 ? radius_95.toFixed(1) : number(radius_95, 2);
  const plain = trusted ? `${name} ± ${metres} m` : `${name}? Not trusted`;
  const words = event ? `${event}${trusted ? "" : "?"}` : plain;
  if (event) {
    labels.add(0, point, 3, words, "#111827");
    return placed(point, svg("circle", { class: "region thin", r: radius }), svg("circle", { r: 3 }));
  }
  const wide = radius > 90; // then the sights and the label go to the centre
  labels.add(0, point, (wide ? 3 : radius) + 15, words, "#111827");
  const centre = !wide && radius > 10 && svg("circle", { r: 2.5 });
  const region = wide && svg("circle", { class: "region", r: radius });
  return placed(point, region, GLYPHS.source(wide ? 3 : radius, 14), centre);
}

function drawInstrument(scene, index, toScreen, labels) {
  const { instruments, gas, peaks, time = Infinity } = scene;
  const { name, kind, value, z, route = [] } = instruments[index];
  const colour = colourOf(index, instruments);
  const { places, count } = courseUntil(instruments[index], time);
  const points = places.map(toScreen);
  const seen = value.slice(0, count);
  const readings = kind !== "sensor" && gas && drawReadings(points, seen, gas);
  if (kind === "samples") {
    return { track: svg("path", { class: "samples", d: dots(points), stroke: colour }), readings };
  }
  const here = points.at(-1);
  const tip = svg("title", {}, name);
  const named = isNamed(index, instruments);
  const height = kind === "drone" && z && count ? `, ${number(z[count - 1], 2)} m up` : "";
  if (named) labels.add(kind === "drone" ? 1 : 4, here, 10, shortened(name) + height, colour);
  if (kind === "sensor") {
    const shown = peaks ? Math.max(...seen) : seen.at(-1);
    const inside = gas && gasColour(gas, shown);
    return { mark: placed(here, GLYPHS.sensor(colour, inside, named ? 5 : 3), tip) };
  }
  const mark = [
    route.length > 1 && drawLine("route", route.map(toScreen), colour),
    placed(here, GLYPHS.drone(colour, headingOf(points)), tip),
  ];
  return { track: drawLine("track", points, colour), readings, mark };
}

/** With a pale edge, to show on any colour. */
function drawLine(look, points, colour) {
  const d = polyline(points);
  const line = svg("path", { class: look, d, stroke: colour });
  return [svg("path", { class: `${look}-edge`, d }), line];
}

/** The places up to a time, ending between two readings, and the number of readings among them. */
function courseUntil({ x, y, time: times, start, kind }, time) {
  const count = times.findLastIndex((moment) => moment <= time) + 1;
  if (!times.length) return { count, places: [start] };
  const places = x.slice(0, count || 1).map((east, i) => [east, y[i]]);
  if (kind === "drone" && count && count < times.length) {
    const share = (time - times[count - 1]) / (times[count] - times[count - 1]);
    places.push([x, y].map((axis) => axis[count - 1] + share * (axis[count] - axis[count - 1])));
  }
  return { count, places };
}

function headingOf(points) {
  const [x, y] = points.at(-1);
  const [u, v] = points.findLast(([u, v]) => Math.hypot(x - u, y - v) > 2) ?? [x, y + 1];
  return (Math.atan2(y - v, x - u) * 180) / Math.PI;
}

/** The colour of a reading, or undefined if it is within the noise. */
function gasColour({ levels, colours, background, visible }, value) {
  const excess = value - background;
  return excess >= visible ? colours[levels.findLastIndex((level) => excess >= level)] : undefined;
}

/** Of the readings in each small square of the screen, only the highest is drawn. */
function drawReadings(points, values, gas) {
  const highest = new Map();
  points.slice(0, values.length).forEach(([x, y], index) => {
    const square = `${Math.round(x / 9)} ${Math.round(y / 9)}`;
    if (!(values[highest.get(square)] > values[index])) highest.set(square, index);
  });
  const colours = [];
  highest.forEach((index) => (colours[index] = gasColour(gas, values[index])));
  return gas.colours.map((colour) => {
    const d = dots(points.filter((_, index) => colours[index] === colour));
    const rim = svg("path", { class: "reading-rim", d });
    return d && [rim, svg("path", { class: "reading", d, stroke: colour })];
  });
}
