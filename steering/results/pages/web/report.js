// Draws the figures that the report's HTML has made room for.

const PLAY_SECONDS = 12;

const report = pageData();
const { site, instruments, gas, sources, trusted, trueSources, layers, frames } = report;

/** Maps side by side share a viewport. Returns the maps that the page has. */
function addMaps(...names) {
  const viewport = new Viewport(site.bounds);
  return names.map((name) => byId(name) && new SiteMap(byId(name), site, viewport));
}

function drawMaps() {
  const [probability] = addMaps("probability");
  probability?.show({ layer: layers.probability, sources, trusted, trueSources });
  if (sources.length) probability?.viewport.frame(sources);
  const [tracks] = addMaps("tracks");
  const bare = { legend: gas, bands: [] };
  tracks.show({ layer: bare, instruments, gas, peaks: true, sources, trusted });
  const visited = instruments.flatMap(({ x, y }) => zip(x, y));
  if (sources.length) tracks.viewport.frame(sources, visited);
  addMaps("unseen")[0]?.show({ layer: layers.unseen, instruments });
  addMaps("wind")[0].show({ layer: layers.wind });
  for (const names of [["forecast", "chance"], ["release", "true-release", "std"]]) {
    addMaps(...names).forEach((map, index) => map?.show({ layer: layers[names[index]] }));
  }
}

function drawCharts() {
  if (byId("series")) {
    const options = { title: gas.title, threshold: report.threshold };
    showSeries(new Plot(byId("series")), instruments, options);
    byId("series").append(instrumentKey(instruments));
  }
  drawColumn("altitude", instruments, "z", "Height (m)", [0]);
  drawColumn("wind-speed", report.winds, "speed", "Speed (m/s)", [0]);
  drawColumn("wind-from", report.winds, "direction", "From (°)");
  if (byId("fit")) showFit(new Plot(byId("fit")), report.fit, gas.visible);
  if (byId("latency")) showLatency(new Plot(byId("latency")), report.latency);
  if (report.watch) drawWatch(report.watch);
  byId("goals")?.append(goalTable(report.goals));
}

function drawWatch({ span, events, unseen }) {
  showTimeline(new Plot(byId("timeline")), events, span);
  if (!unseen) return;
  const line = { name: "unseen", time: unseen.time, value: unseen.share };
  showSeries(new Plot(byId("unseen-when")), [line], { title: "%", span, levels: [0, 100] });
}

/** One column of each series over time, if the page has that figure. */
function drawColumn(figure, series, column, title, levels) {
  if (!byId(figure)) return;
  const lines = series.map((one) => ({ ...one, value: one[column] ?? [] }));
  showSeries(new Plot(byId(figure)), lines, { title, levels });
  byId(figure).append(instrumentKey(series));
}

/** Drones move smoothly, while the plume and the source step from one snapshot to the next. */
function drawFlight() {
  const [estimate, truth] = addMaps("estimate", "truth");
  const [start, end] = [frames[0].time, frames.at(-1).time];
  addPlayer(start, end, (time) => {
    const frame = frames.findLast((frame) => frame.time <= time) ?? frames[0];
    const scene = (bands) => ({ layer: { legend: gas, bands }, instruments, gas, time });
    estimate.show({ ...scene(frame.estimate), sources: frame.sources, trusted: frame.trusted });
    truth?.show({ ...scene(frame.truth), trueSources });
  });
}

/** The slider counts thousandths of the flight. The page opens at its end. */
function addPlayer(start, end, show) {
  const [button, slider] = [byId("play"), furnish(byId("scrub"), { min: 0, max: 1000 })];
  let request = null;

  function seek(share) {
    const time = share >= 1 ? end : start + share * (end - start);
    slider.value = 1000 * share;
    byId("time").value = `${time.toFixed(end - start < 100 ? 1 : 0)} s`;
    show(time);
  }

  function pause() {
    cancelAnimationFrame(request);
    [request, button.textContent] = [null, "Play"];
  }

  function play() {
    const [from, began] = [(slider.value % 1000) / 1000, performance.now()];
    button.textContent = "Pause";
    (function advance() {
      const share = from + (performance.now() - began) / 1000 / PLAY_SECONDS;
      seek(share);
      if (share < 1) request = requestAnimationFrame(advance);
      else pause();
    })();
  }

  button.addEventListener("click", () => (request === null ? play() : pause()));
  slider.addEventListener("input", () => {
    pause();
    seek(slider.value / 1000);
  });
  byId("player").hidden = start === end;
  seek(1);
}

if (frames.length) drawFlight();
drawMaps();
drawCharts();
