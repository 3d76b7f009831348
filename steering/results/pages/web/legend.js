// What a map needs to be read: colour bar, key, scale bar, north arrow and wind.

const icon = (...shapes) => svg("svg", { class: "icon", viewBox: "-14 -10 28 20" }, shapes);
const keyItem = (words, ...shapes) => html("span", { class: "key" }, icon(shapes), words);
const stroke = (kind, colour) => svg("path", { class: kind, d: "M-11 0H11", stroke: colour });
const patch = (attributes) => svg("rect", { x: -8, y: -6, width: 16, height: 12, ...attributes });

function colourBar({ title, labels, colours }) {
  const steps = colours.map((colour, index) => {
    const step = html("span", {}, labels[index]);
    step.style.borderTopColor = colour;
    return step;
  });
  return html("div", { class: "colour-bar" }, html("b", {}, title), html("div", {}, steps));
}

/** The symbols that a scene uses. */
function symbolKey(site, { instruments = [], sources = [], trueSources = [], trusted = true, gas }) {
  const has = (kind) => instruments.some((instrument) => instrument.kind === kind);
  const blue = INSTRUMENT_COLOURS[0];
  const dot = (kind, colour) => svg("path", { class: kind, d: "M0 0h0", stroke: colour });
  return [
    sources.length && keyItem(trusted ? "source, 95 % region" : "source, not trusted",
      svg("g", { transform: "scale(.7)" }, GLYPHS.source(5))),
    trueSources.length && keyItem("true source", GLYPHS.truth()),
    has("drone") && keyItem("track", stroke("track", blue), GLYPHS.drone(blue)),
    has("drone") && instruments[0].route && keyItem("planned route", stroke("route", blue)),
    gas && (has("drone") || has("samples")) &&
      keyItem("gas read", dot("reading-rim", "none"), dot("reading", gas.colours.at(-3))),
    has("sensor") && keyItem("fixed sensor", GLYPHS.sensor("#64748b")),
    site.masts.length && keyItem("anemometer", GLYPHS.mast()),
    site.beams.length && keyItem("laser", stroke("beam", "none")),
    site.goals.length && keyItem("goal", patch({ class: "goal" })),
    site.zones.length && keyItem("no-fly zone", patch({ class: "zone" })),
    site.structures && keyItem("tower, mast or wire", patch({ class: "structures" })),
    site.buildings && keyItem("building", patch({ class: "buildings" })),
  ];
}

function scaleBar({ scale, width, height }) {
  const metres = roundStep(Math.min(110, width / 4) / scale);
  const words = metres >= 1000 ? `${metres / 1000} km` : `${number(metres)} m`;
  const d = `M0-5V0H${metres * scale}V-5`;
  return svg("g", { class: "scale-bar", transform: `translate(12 ${height - 11})` },
    svg("path", { class: "halo", d }),
    svg("path", { d }),
    svg("text", { class: "label", x: (metres * scale) / 2, y: -7 }, words));
}

function northArrow({ width }) {
  return svg("g", { class: "north", transform: `translate(${width - 17} 32)` },
    svg("path", { class: "glyph", d: "M0-12L7 10L0 5L-7 10z" }),
    svg("text", { class: "label", y: -16 }, "N"));
}

/** The arrow flies with the wind. */
function windBadge({ direction, text }) {
  const turn = `rotate(${direction ?? 0})`;
  const arrow = svg("path", { class: "vane", d: "M0-8V8M-5 2L0 8L5 2", transform: turn });
  return html("div", { class: "wind" }, direction !== null && icon(arrow), text);
}
