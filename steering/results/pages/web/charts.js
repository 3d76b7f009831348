// The charts of both pages.

/** Every instrument's readings over time. The axes take in `span` and `levels` too. */
function showSeries(plot, instruments, { title, threshold, span = [], levels = [] }) {
  const times = extent([...span, ...instruments.flatMap(({ time }) => time)]);
  const values = instruments.flatMap(({ value }) => value);
  if (threshold > 3 * extent(values)[1]) threshold = undefined; // it would flatten the readings
  const up = linearAxis(title, extent([...values, threshold, ...levels]));
  plot.show(linearAxis("Time (s)", times, 0), up, (toScreen, { left, right }) => {
    const lines = instruments.map(({ name, time, value, kind }, index) => {
      const points = value.map((level, row) => toScreen([time[row], level]));
      const joined = kind !== "samples" && points.length > 1;
      const [look, d] = joined ? ["line", polyline(points)] : ["points", dots(points)];
      const colour = colourOf(index, instruments);
      return svg("path", { class: look, d, stroke: colour }, svg("title", {}, name));
    });
    const y = threshold && toScreen([0, threshold])[1];
    return [lines.reverse(), threshold && [
      svg("path", { class: "limit", d: `M${left} ${y}H${right}` }),
      svg("text", { class: "limit-label", x: left + 4, y: y < 40 ? y + 13 : y - 4 }, "threshold"),
    ]];
  });
}

/** Gas from off the site, and gas without a rate, is a grey band. */
function showTimeline(plot, events, span) {
  const grams = events.some(({ rate_g_s }) => rate_g_s);
  const rate = (event) => !event.off_site && (grams ? event.rate_g_s : event.amount);
  const ends = extent([0, ...events.flatMap((event) => event.rate_95 ?? rate(event) ?? [])]);
  const least = Math.min(...events.map((event) => rate(event) || Infinity));
  const up = wideAxis(grams ? "Rate (g/s)" : "Amount", ends, least / 3);
  plot.show(linearAxis("Time (s)", extent(span), 0), up, (toScreen) => events.map((event) => {
    const [low, high] = rate(event) ? (event.rate_95 ?? [0, rate(event)]) : ends;
    const [[x, y], [right, bottom]] = [[event.start, high], [event.end ?? span[1], low]].map(toScreen);
    const width = Math.max(right - x, 2);
    const level = rate(event) && toScreen([0, rate(event)])[1];
    return svg("g", { class: rate(event) ? "event" : "event unrated" },
      svg("rect", { x, y, width, height: bottom - y }),
      level && svg("path", { d: `M${x} ${level}h${width}` }),
      svg("text", { x: x + width / 2, y: y - 3, "text-anchor": "middle" }, event.name));
  }));
}

function instrumentKey(instruments) {
  const item = ({ name }, index) =>
    isNamed(index, instruments) &&
    keyItem(shortened(name), stroke("track", colourOf(index, instruments)));
  const others = instruments.filter((_, index) => !isNamed(index, instruments)).length;
  const rest = others && keyItem(`${others} sensors`, stroke("track", colourOf(Infinity, [])));
  return html("div", { class: "keys" }, instruments.map(item), rest);
}

function showFit(plot, { measured, fitted }, noise) {
  const ends = extent([...measured, ...fitted]);
  plot.show(wideAxis("Fitted", ends, noise), wideAxis("Measured", ends, noise), (toScreen) => [
    svg("path", { class: "limit", d: polyline(ends.map((end) => toScreen([end, end]))) }),
    svg("path", {
      class: "points", d: dots(zip(fitted, measured).map(toScreen)), stroke: INSTRUMENT_COLOURS[0],
    }),
  ]);
}

function showLatency(plot, { number: numbers, ms }) {
  const across = linearAxis("Reading", extent([0, ...numbers]), 0);
  const [least, most] = extent(ms);
  plot.show(across, wideAxis("Latency (ms)", [0, most], least), (toScreen) =>
    svg("path", {
      class: "points", d: dots(zip(numbers, ms).map(toScreen)), stroke: INSTRUMENT_COLOURS[0],
    }));
}

/** A row for each goal. Goals differ in unit, so each bar has its own scale, which takes in 0. */
function goalTable(goals) {
  const row = ({ name, mean, std, truth }) => {
    const known = Number.isFinite(truth);
    const { share } = linearAxis("", extent([0, mean - 1.96 * std, mean + 1.96 * std, truth]));
    const at = (value) => `${100 * share(value)}%`;
    const bar = (kind, reach) =>
      svg("line", { class: kind, x1: at(mean - reach), x2: at(mean + reach), y1: 10, y2: 10 });
    const picture = svg("svg", { class: "error-bar" },
      svg("line", { class: "zero", x1: at(0), x2: at(0), y1: 1, y2: 19 }),
      svg("text", { x: at(0), y: 30, "text-anchor": "middle" }, "0"),
      bar("wide", 1.96 * std),
      bar("narrow", std),
      svg("circle", { cx: at(mean), cy: 10, r: 4 }),
      known && svg("svg", { x: at(truth), y: 10 }, GLYPHS.truth()));
    const plain = (value) => roughly(value, std / 10);
    const truthNote = known && html("small", {}, ` (true ${plain(truth)})`);
    return html("tr", {},
      html("th", {}, name),
      html("td", {}, `${plain(mean)} ± ${plain(std)}`, truthNote),
      html("td", {}, picture));
  };
  return html("table", { class: "goals" }, goals.map(row));
}
