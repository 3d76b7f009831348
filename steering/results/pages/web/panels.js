// The live map's words and tables.

const [VISIBLE_ROWS, MOST_ROWS] = [6, 70]; // of instruments
const PHASES = {
  starting: "Starting", flying: "Live", ending: "Ending", closed: "Ending", ended: "Ended",
};
const BAD_STATES = ["silent", "restarting", "failed"];

/** An element is only rebuilt when its content changes, so that a selection in it lasts. */
function refill(element, content, build) {
  const key = JSON.stringify(content);
  if (element.shownKey !== key) fill(element, build(content));
  element.shownKey = key;
}

/** Whether the page shows the present: in the header, in a banner, and by greying the map. */
function showTrust({ state, lost }, replay) {
  const ended = state?.phase === "ended";
  const offline = lost && `no connection for ${lost} s, trying again`;
  const stale = ended ? null : offline || state?.stale || state?.failure;
  const phase = stale ? "Stale" : (PHASES[state?.phase] ?? "Connecting");
  const over = ended && "The mission has ended. The final answer is in its run folder's report.";
  document.body.dataset.trust = phase.toLowerCase();
  refill(byId("phase"), replay && phase === "Live" ? "Playing" : phase, String);
  refill(byId("banner"), stale ? `STALE DATA: ${stale}` : over || "", String);
  byId("banner").hidden = !stale && !over;
}

function minutes(seconds) {
  const whole = Math.floor(Math.abs(seconds));
  const sign = seconds < 0 ? "−" : "";
  return `${sign}${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, "0")}`;
}

function showPanels(state, { span, noise }) {
  const { time, tally, goals, nodes, latency } = state;
  fill(byId("clock"), html("b", {}, minutes(time ?? span[0])), span[1] !== null && ` of ${minutes(span[1])}`);
  byId("event-panel").hidden = !state.events.length;
  refill(byId("events"), state.events, (events) => events.map(([name, ...cells]) =>
    html("p", {}, html("b", {}, `${name}: `), present(cells).join(", "))));
  refill(byId("answer"), state.verdict, answerCards);
  refill(byId("simulated"), `Simulated: ${shortened(state.simulated)}`, String);
  byId("simulated").title = state.simulated;
  byId("simulated").hidden = !state.simulated;
  fill(byId("tally"), tally && `${number(tally.used)} used`);
  const reasons = Object.entries(tally?.reasons ?? {}).map(([why, n]) => `${number(n)} ${why}`);
  fill(byId("rejected"), reasons.length && `Left out: ${reasons.join("; ")}`);
  fill(byId("instruments"), instrumentRows(state.instruments, noise));
  byId("goal-panel").hidden = !goals.length;
  refill(byId("goals"), goals, goalTable);
  refill(byId("nodes"), nodes, nodeList);
  const [p50, p99, most] = (latency ?? []).map((ms) => number(ms, 2));
  fill(byId("latency"), latency && `Latency: median ${p50} ms, p99 ${p99} ms, max ${most} ms`);
  showTrouble(state);
}

function answerCards(cards) {
  return cards.map(({ tone, lines }) => html("div", { class: `verdict ${tone}` },
    Object.entries(lines).map(([role, words]) => html("p", { class: role }, words))));
}

/** Of many instruments, the silent and faulty ones come first, then drones, then those that read most. */
function instrumentRows(instruments, noise) {
  const urgency = ({ silent, fault, kind, value }) =>
    silent || fault ? Infinity : kind === "drone" ? Number.MAX_VALUE : (value.at(-1) ?? -Infinity);
  const order = [...instruments.keys()];
  if (order.length > VISIBLE_ROWS) {
    order.sort((a, b) => urgency(instruments[b]) - urgency(instruments[a]) || 0);
  }
  const rows = order.slice(0, MOST_ROWS).map((index) => {
    const { name, kind, value, z, doing, silent, fault } = instruments[index];
    const glyph = GLYPHS[kind === "drone" ? kind : "sensor"](colourOf(index, instruments));
    const height = z?.length && `${number(z.at(-1), 2)} m up`;
    const remark = present([silent && `silent for ${silent} s`, fault, doing, height]).join(", ");
    return html("tr", {},
      html("th", { title: name }, keyItem(shortened(name), glyph)),
      html("td", { class: silent || fault ? "remark alarm" : "remark" }, remark),
      html("td", {}, value.length && [html("small", {}, "reads "), roughly(value.at(-1), noise)]));
  });
  const more = order.length - rows.length;
  return [rows, more && html("tr", {}, html("td", { colspan: 3 }, `and ${more} more`))];
}

function nodeList(nodes) {
  return nodes.map(({ name, state, restarts, note }) => {
    const tone = BAD_STATES.includes(state) ? "bad" : state === "running" ? "good" : "";
    const again = restarts && `${restarts} restart${restarts > 1 ? "s" : ""}`;
    const remarks = present([state !== "running" && state, again, tone === "bad" && note]);
    const words = remarks.length ? `${name}: ${remarks.join(", ")}` : name;
    return html("span", { class: `node ${tone}`, title: note || state }, words);
  });
}

/** What is wrong is also said in the header, since the panels may be scrolled out of sight. */
function showTrouble({ nodes, instruments }) {
  const faults = new Map([
    ...instruments.filter(({ fault }) => fault).map(({ name, fault }) => [name, fault]),
    ...instruments.filter(({ silent }) => silent).map(({ name }) => [name, "silent"]),
    ...nodes.filter(({ state }) => BAD_STATES.includes(state)).map((n) => [n.name, n.state]),
  ]);
  const words = [...faults].slice(0, 2).map(([name, fault]) => `${shortened(name)} ${fault}`);
  if (faults.size > 2) words.push(`${faults.size - 2} more`);
  fill(byId("trouble"), words.join(", "));
  byId("trouble").hidden = !faults.size;
}
