"""A design for detection in words, as lines for a mission, and as a page."""

import json
from typing import Any

import numpy as np

from steering._types import Array
from steering.dispersion.detection import AVERAGING
from steering.files.tables.roses import Rose
from steering.results.pages import markup, scene
from steering.results.pages.numbers import counted
from steering.results.pages.scales import unseen_scale
from steering.results.pages.sheet import Sheet
from steering.results.pages.web import document
from steering.results.proposals.detectors import Coverage

_PETALS, _SPEEDS = 16, (0, 2, 4, 7)  # of the rose that is drawn: compass points, and classes in m/s
_DRAWS = 20_000  # winds from which the petals are counted, to well within 1 % of the time
_MOST_LEAKS = 2000  # that are drawn, so that the page stays small
_AIMS = (0.8, 0.9, 0.95)  # round shares that a reader may want to reach
_BLUES = ("#c6dcf0", "#7fb2dc", "#3a7fbf", "#1d4a78")


def answer(coverage: Coverage) -> list[str]:
    """The answer first, and then what it rests on."""
    facts, own, new = coverage.facts, len(coverage.exposure.given.sensor), len(coverage.points)
    who = "This sensor" if new == 1 else f"These {new} sensors"
    if own:
        who = f"{who} and the mission's {own}" if new else f"The mission's {counted(own, 'sensor')}"
    lines = [
        f"{who} detect{'s' * (new + own == 1)} {percent(facts['share'])} of leaks of "
        f"{facts['rate_g_s']:g} g/s within {_duration(facts['within'])}.",
        f"A leak is {_where(coverage)}. It is detected when a sensor's {AVERAGING:g} s mean is "
        f"{facts['threshold']:.3g} {facts['unit']} above the background.",
    ]
    if own and new:
        lines.append(f"Without the new ones it is {percent(facts['share_before'])}.")
    if new > 2:
        lines.append(f"The best evenly spaced ring of {new} gives {percent(facts['ring_share'])}.")
    return lines + _more(coverage) + [_check(coverage)]


def percent(share: float) -> str:
    """The model cannot tell all from nearly all."""
    return "over 99 %" if share > 0.99 else f"{100 * share:.0f} %"


def coverage_page(coverage: Coverage) -> str:
    name, facts = coverage.exposure.given.name, coverage.facts
    first, *rest, check = answer(coverage)
    cards = [
        markup.card("none", [("title", "Predicted"), ("radius", first), *(("", r) for r in rest)]),
        markup.card("none", [("title", "Checked"), ("radius" if facts["check"] else "", check)]),
    ]
    note = "Darker where a leak on the ground or a roof is missed in more of the site's winds."
    note += " Dots are the listed leaks." * (coverage.exposure.listed is not None)
    title = f"With these sensors: {percent(facts['share'])} detected"
    maps = [markup.figure("unseen", title, note)]
    if len(coverage.points) > 2:
        title = f"With a ring: {percent(facts['ring_share'])} detected"
        note = "As many sensors, evenly spaced, on the same scale."
        maps.append(markup.figure("ring", title, note))
    note = "Petals point to where the wind comes from."
    note += f" Its mean is {facts['mean_speed']:.1f} m/s, and {percent(facts['calm'])} is calm."
    charts, places = [markup.figure("rose", "The site's winds", note)], ""
    if len(coverage.points):
        note = "Each number of sensors has a design of its own."
        charts.insert(0, markup.figure("curve", "Leaks detected, by the number of sensors", note))
        places = markup.section("Where to put them", [markup.table(_places(coverage))])
    parts = markup.section("What stays unseen", maps), markup.section("Sensors and winds", charts)
    lead = "Sensors for the site's winds"
    body = markup.page(name, lead, cards, facts["warnings"], *parts, places)
    return document(f"{name}: sensors", body, "design", _figures(coverage))


def _duration(seconds: float) -> str:
    return f"{seconds / 60:g} minutes" if seconds >= 120 and not seconds % 30 else f"{seconds:g} s"


def _where(coverage: Coverage) -> str:
    listed, goal = coverage.exposure.listed, coverage.exposure.keys.goal
    if listed is not None:
        return f"at one of the {len(listed):,} listed places"
    area = f"the goal {json.dumps(goal, ensure_ascii=False)}" if goal else "the site"
    return f"anywhere on the ground or roofs of {area}"


def _more(coverage: Coverage) -> list[str]:
    """How many would reach the next round share, or else what holds the share down."""
    facts, count = coverage.facts, len(coverage.points)
    aim = next((aim for aim in _AIMS if aim > facts["share"]), None)
    if not (aim and count):
        return []
    more = [row for row in facts["curve"] if row["sensors"] > count]
    lines = [
        f"With {row['sensors']} it would be {percent(row['share'])}."
        for row in ([row for row in more if row["share"] >= aim][:1] or more[-1:])
    ]
    if facts["share_of_all"] < aim:
        lines.append(f"A sensor at every candidate would give {percent(facts['share_of_all'])}.")
    return lines


def _check(coverage: Coverage) -> str:
    if not (check := coverage.facts["check"]):
        return "Not checked: --check 200 simulates fresh leaks in turbulent air."
    low, high = (f"{100 * end:.0f}" for end in check["share_95"])
    line = (
        f"In turbulent air, {check['detected']} of {check['leaks']} simulated leaks were detected: "
        f"{100 * check['share']:.0f} %, with a 95 % interval of {low} to {high} %."
    )
    return line + f" The ring detected {check['ring']['detected']}." * (len(coverage.points) > 2)


def _places(coverage: Coverage) -> list[tuple[str, str]]:
    roofs, lines = coverage.exposure.twin.ground.skyline.top(coverage.points[:, :2]), []
    for sensor, roof in zip(coverage.summary()["sensors"], roofs, strict=True):
        line = f"x {sensor['x']:.1f} m, y {sensor['y']:.1f} m"
        line += f" ({sensor['lat']:.6f}, {sensor['lon']:.6f})" if "lat" in sensor else ""
        line += f", {sensor['z']:.3g} m above the ground"
        lines.append((sensor["name"], line + f", on a roof of {roof:.3g} m" * bool(roof)))
    return lines


def _figures(coverage: Coverage) -> dict[str, Any]:
    exposure, twin = coverage.exposure, coverage.exposure.twin
    sheet, scale = Sheet(twin.mesh), unseen_scale("Leaks missed")
    site = scene.site(sheet, twin.mission, np.zeros((len(twin.mesh), 2)), twin.ground.skyline)
    site["wind"] = {"direction": None, "text": ""}
    site["goals"] = [goal for goal in site["goals"] if goal["name"] == exposure.keys.goal]
    site["zones"] = []

    def shown(names: list[str], points: Array, detected: Array) -> dict[str, Any]:
        labels = [f"{name}: {z:.3g} m up" for name, z in zip(names, points[:, 2], strict=True)]
        own = [(sensor.name, sensor.at) for sensor in exposure.given.sensor]
        marks: list[dict[str, Any]] = [
            {"name": name, "kind": "sensor", "start": at, "time": [], "value": []}
            for name, at in [*zip(labels, points[:, :2], strict=True), *own]
        ]
        if exposure.listed is not None:
            x, y = exposure.listed[:_MOST_LEAKS].T.round(1).tolist()
            marks.append({"kind": "samples", "x": x, "y": y, "time": [0] * len(x), "value": []})
        return {"layer": scene.layer(sheet, 1 - detected, scale), "instruments": marks}

    numbers = [name.removeprefix("sensor") for name in coverage.names]
    return {
        "site": site,
        "scenes": {
            "unseen": shown(numbers, coverage.points, coverage.detected),
            "ring": shown(numbers, coverage.ring, coverage.by_ring),
        },
        "count": len(coverage.points),
        "detection": coverage.facts,
        "rose": _petals(exposure.rose),
    }


def _petals(rose: Rose) -> dict[str, Any]:
    """For each direction, the share of the time with a wind up to each speed."""
    even, random = np.arange(0.5, _DRAWS) / _DRAWS, np.random.default_rng(0).random((_DRAWS, 2))
    speed, direction = rose.winds(np.column_stack([even, random]))
    petal = np.round(direction / 360 * _PETALS) % _PETALS
    counts = np.histogram2d(petal, speed, [np.arange(_PETALS + 1), [*_SPEEDS, np.inf]])[0]
    labels = [str(speed) for speed in _SPEEDS]
    legend = {"title": "Speed (m/s)", "labels": labels, "colours": _BLUES}
    return {"shares": (counts.cumsum(axis=1) / _DRAWS).round(4), "legend": legend}
