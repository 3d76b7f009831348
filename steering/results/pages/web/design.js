// Draws the figures of a design for the site's winds.

const design = pageData();

function drawMaps() {
  const viewport = new Viewport(design.site.bounds);
  for (const [name, scene] of Object.entries(design.scenes)) {
    if (byId(name)) new SiteMap(byId(name), design.site, viewport).show(scene);
  }
}

function drawCurve(figure, { curve, share, check }) {
  const [blue, grey] = [INSTRUMENT_COLOURS[0], "#64748b"];
  const across = linearAxis("New sensors", [0, curve.at(-1).sensors]);
  const whole = { ...across, ticks: (count) => across.ticks(count).filter(Number.isInteger) };
  new Plot(figure).show(whole, linearAxis("Detected (%)", [0, 100]), (toScreen) => {
    const at = (count, part) => toScreen([count, 100 * part]);
    const line = (key, colour) => {
      const points = curve.map((row) => at(row.sensors, row[key]));
      return [["line", polyline], ["points", dots]].map(([look, path]) =>
        svg("path", { class: look, d: path(points), stroke: colour }));
    };
    const interval = check && polyline(check.share_95.map((end) => at(design.count, end)));
    return [
      line("ring_share", grey),
      line("share", blue),
      placed(at(design.count, share), svg("circle", { r: 5, fill: blue })),
      check && svg("path", { class: "track", d: interval, stroke: "#111827" }),
      check && placed(at(design.count, check.share), GLYPHS.truth()),
    ];
  });
  figure.append(html("div", { class: "keys" },
    keyItem("designed", stroke("track", blue)),
    keyItem("the best ring", stroke("track", grey)),
    check && keyItem("checked, with its 95 % interval", GLYPHS.truth())));
}

/** Each petal's classes of speed are drawn fastest first, so that the slower lie on top. */
function drawRose(figure, { shares, legend }) {
  const most = Math.max(...shares.flat());
  const step = roundStep(most / 2);
  const radius = (share) => (135 * share) / most;
  const half = (0.9 * Math.PI) / shares.length;
  const wedge = (share, speed) => {
    const [r, x, y] = [1, Math.sin(half), -Math.cos(half)].map((part) => part * radius(share));
    return svg("path", { d: `M0 0L${-x} ${y}A${r} ${r} 0 0 1 ${x} ${y}z`, fill: legend.colours[speed] });
  };
  const petals = shares.map((petal, index) =>
    svg("g", { transform: `rotate(${(360 * index) / shares.length})` }, petal.map(wedge).reverse()));
  const levels = Array.from({ length: Math.floor(most / step) }, (_, n) => (n + 1) * step);
  const emptiest = shares.map((petal) => petal.at(-1)).reduce((at, share, index, all) =>
    (share < all[at] ? index : at), 0);
  const [east, north] = [Math.sin, Math.cos].map((f) => f((2 * Math.PI * emptiest) / shares.length));
  const text = (x, y, words) => svg("text", { x, y: y + 4, "text-anchor": "middle" }, words);
  const picture = svg("svg", { viewBox: "-160 -160 320 320", role: "img", "aria-label": "Wind rose" },
    levels.map((level) => svg("circle", { class: "grid", r: radius(level), fill: "none" })),
    petals,
    levels.map((level) => text(east * radius(level), -north * radius(level), `${number(100 * level)} %`)),
    [[0, -149, "N"], [149, 0, "E"], [0, 149, "S"], [-149, 0, "W"]].map((point) => text(...point)));
  figure.append(html("div", { class: "plot" }, picture),
    html("div", { class: "legend" }, colourBar(legend)));
}

drawMaps();
if (byId("curve")) drawCurve(byId("curve"), design.detection);
drawRose(byId("rose"), design.rose);
