"""The report: one self-contained page. Its words are HTML, and its scripts draw the figures."""

from html import escape

import numpy as np

from steering.results.pages import events, markup, text
from steering.results.pages.figures import figures
from steering.results.pages.numbers import counted, figure
from steering.results.pages.text import Summary
from steering.results.pages.web import document
from steering.results.result import Result

_RELEASES = {
    "instant": "An instant",
    "continuous": "A continuous",
    "steady": "A steady",
    "intermittent": "An intermittent",
}
_ONLY_NOISE = "No source was found, so any colour here may be noise."


def report_page(result: Result, summary: Summary) -> str:
    body = markup.page(
        result.mission.name,
        _lead(result, summary),
        _cards(result, summary),
        text.warnings(summary),
        _flight(result),
        _watch(result, summary) if result.ledger else _place(result),
        _unseen(summary),
        _forecast(result, summary),
        _release(result),
        _goals(result),
        _readings(result),
        _site(result),
        _measured_wind(result),
        _latency(result, summary),
        markup.section("For the record", [markup.table(text.facts(summary))]),
    )
    return document(f"{result.mission.name}: report", body, "report", figures(result, summary))


def _lead(result: Result, summary: Summary) -> str:
    batch = result.readings
    line = f"{_RELEASES[result.mission.release.kind]} release"
    if len(batch):
        line += ", the newest " if (result.used or 0) > len(batch) else ", "
        instruments = counted(len(np.unique(batch.sensor)), "instrument")
        line += f"{counted(len(batch), 'reading')} from {instruments}"
        if np.ptp(batch.time):
            line += f", {figure(batch.time.min())} to {figure(batch.time.max())} s"
    if zero := summary.get("time_zero"):
        line += f" after {zero}"
    if names := text.simulated(summary.get("simulated", [])):
        line += f". Simulated: {names}"
    return line


def _cards(result: Result, summary: Summary) -> list[str]:
    if result.ledger:
        tones = {"Total": "found" if result.sources else "none", "Unseen": "rough"}
        cards = [
            markup.card(tones[title], [("title", title), ("amount", _sentence(words))])
            for title, words in events.totals(summary)
        ]
    else:
        sources = text.source_cards(summary["sources"], result.mission, result.trusted)
        cards = [markup.card(card.tone, card.lines.items()) for card in sources]
    headline = text.headline_card(summary)
    cards.insert(0, markup.card(headline.tone, headline.lines.items()))
    if truths := [("truth", line) for _, line in text.scores(summary)]:
        cards.append(markup.card("none", [("title", "The truth"), *truths]))
    return cards


def _flight(result: Result) -> str:
    if not result.history:
        return ""
    maps = [markup.figure("estimate", "Estimated plume", "From the readings up to this time.")]
    if result.history[0].truth is not None:
        maps.append(markup.figure("truth", "True plume", "As simulated, on the same colour scale."))
    controls = (
        '<div id="player"><button id="play">Play</button>'
        '<input id="scrub" type="range" aria-label="Time"><output id="time"></output></div>'
    )
    return markup.section("The flight" if _flown(result) else "The plume", maps, controls)


def _place(result: Result) -> str:
    title, note = "Where a source could still hide", "Places that the readings do not rule out."
    if result.sources:
        title = "Probable place of the source"
        note = "The circle is the answer. The colours are smoothed, and can be wider."
    if not result.trusted:
        note = "Not trusted: the source may be anywhere else."
    seen = "Readings above the noise are coloured. A fixed sensor shows its highest."
    maps = [
        markup.figure("probability", title, note),
        markup.figure("tracks", "Tracks and readings", seen),
    ]
    return markup.section("Where the source is", maps)


def _watch(result: Result, summary: Summary) -> str:
    head = "".join(f"<th>{name}</th>" for name in events.COLUMNS)
    rows = ["".join(f"<td>{escape(cell)}</td>" for cell in row) for row in events.rows(summary)]
    table = f'<table class="events"><tr>{head}</tr>{"".join(f"<tr>{r}</tr>" for r in rows)}</table>'
    note = "Each bar is a release, from its first hit to its last. The pale part holds 95 %."
    figures = [
        markup.figure("timeline", "When", note),
        markup.figure("tracks", "Where", "Each circle holds 95 %."),
    ]
    return markup.section("Events", figures, table if rows else "")


def _unseen(summary: Summary) -> str:
    if not (unseen := summary.get("unseen")):
        return ""
    if "window" not in unseen:
        where = markup.figure("unseen", "Where", _sentence(text.unseen(unseen)))
        return markup.section("What would have gone unseen", [where])
    missed = f"a leak of {figure(unseen['leak_g_s'])} g/s would have caused no hit."
    figures = [
        markup.figure("unseen-when", "When", f"The share of the site on which {missed}"),
        markup.figure("unseen", "Where", f"The share of the time for which {missed}"),
    ]
    return markup.section("What would have gone unseen", figures)


def _forecast(result: Result, summary: Summary) -> str:
    if not result.forecast:
        return ""
    limit = text.concentration(result.forecast.threshold, result.mission)
    area = f"More likely than not on {figure(summary['forecast']['area_m2'])} m²."
    note = "Above the background, if the wind holds."
    maps = [
        markup.figure("forecast", "Expected concentration", note),
        markup.figure("chance", f"Chance of passing {limit}", area),
    ]
    return markup.section(f"Forecast for {result.forecast.time:g} s", maps)


def _release(result: Result) -> str:
    if result.ledger:
        return ""
    note = "The posterior mean. Blank is near or below 0." if result.sources else _ONLY_NOISE
    maps = [markup.figure("release", "Estimated release", note)]
    if result.score and result.score.release.any():
        maps.append(markup.figure("true-release", "True release", "On the same colour scale."))
    maps.append(markup.figure("std", "Uncertainty", "Light where the release is well known."))
    return markup.section("The release as a field", maps)


def _goals(result: Result) -> str:
    note = "The thick bar is one standard deviation each way, and the thin one holds 95 %."
    return markup.section("Goals", [markup.figure("goals", "", note)]) if result.goals else ""


def _readings(result: Result) -> str:
    if not len(result.readings):
        return ""
    note = "Both less the background. A perfect model would lie on the line."
    charts = [] if result.ledger else [markup.figure("fit", "Measured against fitted", note)]
    if np.ptp(result.readings.time):
        note = "A long series is thinned to its highs and lows."
        charts.insert(0, markup.figure("series", "Readings over time", note))
    if result.skyline and result.readings.z is not None and np.ptp(result.readings.time):
        charts.append(markup.figure("altitude", "Heights over time", "Above the ground."))
    return markup.section("Readings", charts)


def _site(result: Result) -> str:
    mission, (xmin, ymin, xmax, ymax) = result.mission, result.mesh.bounds
    lines = [("Size", f"{figure(xmax - xmin)} m east by {figure(ymax - ymin)} m north")]
    if result.frame:
        lines.append(("Centre", f"{result.frame.lat:.6f}, {result.frame.lon:.6f}"))
    apart = figure(result.mesh.edge_length, 2)
    lines.append(("Mesh", f"{len(result.mesh):,} nodes, about {apart} m apart"))
    lines.append(("Wind model", "that of wind.file" if mission.wind.file else mission.wind.model))
    if result.skyline and len(heights := result.skyline.heights):
        lines.append(("Buildings", f"{figure(heights.min())} to {figure(heights.max())} m high"))
    if mission.transport.diffusivity != "fit" and not result.skyline:
        lines.append(("Diffusivity", f"{mission.transport.diffusivity:g} m²/s"))
    if _flown(result):
        lines.append(("Policy", mission.planner.policy))
    note = "Arrows follow the air, and are longer where it is faster."
    if result.skyline:
        note += " This is the wind just above the ground and the roofs."
    return markup.section("Site and wind", [markup.figure("wind", "", note), markup.table(lines)])


def _measured_wind(result: Result) -> str:
    if len({sample.time for sample in result.winds}) < 2:
        return ""
    speed = markup.figure("wind-speed", "Speed", "At each anemometer.")
    direction = markup.figure("wind-from", "Direction", "Where it comes from.")
    return markup.section("The measured wind", [speed, direction])


def _latency(result: Result, summary: Summary) -> str:
    if not result.latencies_ms:
        return ""
    note = f"From publishing a reading to receiving its answer: {text.latency(summary)}."
    return markup.section("Latency", [markup.figure("latency", "", note)])


def _flown(result: Result) -> bool:
    return any(drone.name in result.readings.names for drone in result.mission.drone)


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."
