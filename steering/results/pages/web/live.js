// The live map: its switches, and what is redrawn when there is news.

const mission = pageData();

const BEHIND = 10; // seconds of mission time, from which old pictures are marked

// Each layer's button, and its caption for the present pictures and state.
const LAYERS = {
  plume: ["Plume", ({ detected, fromSources }) => {
    const basis = fromSources ? "From the estimated source" : "A rough estimate";
    return `${detected ? basis : "No gas detected"}. Blank may be unexplored.`;
  }],
  std: ["Uncertainty", () => "Light where readings have settled it, dark where unexplored."],
  chance: ["Threshold", ({ fromSources }) =>
    fromSources
      ? "The chance that gas from the estimated source is above it."
      : "The chance that gas is above it. Unexplored places count as doubtful."],
  source: ["Source", (_, { sources }) =>
    sources.length ? "Where the source probably is." : "Where a source could still hide."],
};

const viewport = new Viewport(mission.site.bounds);
const [estimateMap, truthMap] = ["estimate", "truth"].map(
  (name) => new SiteMap(byId(name), mission.site, viewport, { ownsWheel: true }));
const series = new Plot(byId("series"));
const feed = new Feed(mission.id, showAll, () => showTrust(feed, mission.replay));

function showAll() {
  const { state, pictures } = feed;
  showTrust(feed, mission.replay);
  showMaps();
  showPanels(state, mission);
  const title = mission.quantity;
  const limit = pictures?.threshold ?? mission.threshold; // it may follow a noise that is fitted
  const threshold = limit + (state.background ?? mission.background);
  const span = [mission.span[0], state.time];
  showSeries(series, state.instruments, { title, threshold, span });
}

function showMaps() {
  const { state, pictures } = feed;
  const { instruments, sources, trusted, wind } = state ?? {};
  const { layers = {}, gas, trueSources } = pictures ?? {};
  const chosen = document.querySelector("#layers :checked").value;
  const withTruth = byId("show-truth").checked;
  byId("truth").hidden = !withTruth;
  const both = { instruments, gas, wind, trueSources: withTruth ? trueSources : [] };
  estimateMap.show({ ...both, layer: layers[chosen], sources, trusted });
  truthMap.show(withTruth ? { ...both, layer: layers.truth } : {});
  fill(byId("caption"), state && pictures ? caption(chosen, pictures, state) : "Drawing…");
}

function caption(layer, pictures, state) {
  const newest = Math.max(...state.instruments.map(({ time }) => time.at(-1) ?? -Infinity));
  const lag = Math.round(newest - pictures.time);
  return [
    html("b", {}, `At ${minutes(pictures.time)}. `),
    lag > BEHIND && html("span", { class: "alarm" }, `${lag} s behind. `),
    LAYERS[layer][1](pictures, state),
  ];
}

fill(byId("layers"), Object.entries(LAYERS).map(([value, [words]]) =>
  html("label", {}, html("input", { type: "radio", name: "layer", value }), words)));
document.querySelector("#layers input").checked = true;
document.querySelector("nav").addEventListener("change", showMaps);
byId("name").textContent = mission.name;
byId("replay").hidden = !mission.replay;
byId("truth-switch").hidden = !mission.simulated;
showMaps();
