"""A summary in words, for the terminal and the head of the report."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from steering.mission.schema import Mission
from steering.results.pages import events
from steering.results.pages.numbers import counted, figure, metres

Summary = Mapping[str, Any]
CUT_SHORT = "interrupted", "failed", "killed", "cut short"  # endings that nobody intended
_WIDTH, _MARGIN = 100, 11  # characters of a line, and of its label
_NAMED = 12  # simulated instruments are listed, and the rest counted
_ROUGH = 25.0  # m, a judgement: a wider radius gives an area to search, and not a spot to go to
_FITTED = {
    "diffusivity": ("diffusivity", " m²/s"),
    "noise": ("noise", " {}"),
    "relative_error": ("relative error", ""),
    "veer_deg": ("veer", "°"),
    "meander_deg": ("meander", "°"),
    "release_time": ("released at", " s"),
}


@dataclass(frozen=True)
class Card:
    """`tone` and the keys of `lines` are classes of the style sheet."""

    tone: str
    lines: dict[str, str]


def describe(summary: Summary) -> str:
    """A few aligned lines: the answer first, then how it came about, then the warnings."""
    lines = [("Source", _source(source, summary)) for source in summary["sources"]]
    if "events" in summary:
        lines = list(events.lines(summary))
    elif "unseen" in summary and summary.get("verdict") != "clear":
        lines.append(("Unseen", unseen(summary["unseen"])))
    if "verdict" in summary:
        word, why = headline(summary)
        lines.insert(0, ("Verdict", f"{word.upper()}: {why}"))
    lines += scores(summary)
    lines += [("Goal", _goal(name, summary)) for name in summary["goals"]]
    lines += facts(summary)
    lines += [("Warning", warning) for warning in warnings(summary)]
    return "\n".join(
        textwrap.fill(
            _printable(text),
            _WIDTH,
            initial_indent=label.ljust(_MARGIN),
            subsequent_indent=" " * _MARGIN,
            break_on_hyphens=False,
        )
        for label, text in lines
    )


def headline(summary: Summary) -> tuple[str, str]:
    """Return the verdict as a word, and what stands behind it."""
    word, reason = summary["verdict"].capitalize(), summary["reason"]
    if summary["verdict"] == "inconclusive":
        return word, f"there may be a leak, since {reason or 'nothing rules one out'}"
    if summary["verdict"] == "clear":
        return word, "no leak was found" + (
            f", though {unseen(summary['unseen'])}" if summary.get("unseen") else ""
        )
    found = counted(len(summary["sources"]), "event" if "events" in summary else "source")
    return word, f"{found}, NOT TRUSTED: {reason}" if reason else f"{found} found"


def headline_card(summary: Summary) -> Card:
    word, why = headline(summary)
    tones = {"leak": "found", "clear": "clear", "inconclusive": "rough"}
    return Card(
        f"headline {tones[summary['verdict']]}",
        {"word": word, "why": f"{why[0].upper()}{why[1:]}."},
    )


def unseen(entry: Summary) -> str:
    """Say where a leak could still hide, from the summary's `unseen`."""
    size = f"of {figure(entry['leak_g_s'])} g/s" if entry["leak_g_s"] else "that shows from afar"
    return f"a leak {size} could have gone unseen on {100 * entry['share']:.0f} % of the site"


def concentration(value: float, mission: Mission) -> str:
    return f"{figure(value)} {mission.units['reading']}"


def source_cards(sources: Sequence[Summary], mission: Mission, trusted: bool) -> list[Card]:
    """Return a card for each source, for the report and the live map."""
    names = [f"Source {rank + 1}" if sources[1:] else "Source" for rank in range(len(sources))]
    return [
        _card(name, source, mission, trusted) for name, source in zip(names, sources, strict=True)
    ]


def warnings(summary: Summary) -> list[str]:
    """All that should make a reader doubt the result."""
    found = [*summary.get("failures", ()), *summary.get("warnings", ())]
    if summary.get("ended") in CUT_SHORT:
        found.insert(0, f"the mission ended early ({summary['ended']})")
    return found


def facts(summary: Summary) -> list[tuple[str, str]]:
    """Labelled lines on what went into the result."""
    return [*_inferred(summary), *_readings(summary), *_loop(summary)]


def simulated(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(names[:_NAMED]) + more


def latency(summary: Summary) -> str:
    timings = summary.get("latency_ms") or {}
    known = [key for key in ("p50", "p99", "max") if timings.get(key) is not None]
    return ", ".join(f"{key} {timings[key]:.1f} ms" for key in known)


def _card(name: str, source: Summary, mission: Mission, trusted: bool) -> Card:
    rough = source["radius_95"] > _ROUGH or not trusted
    local = f"x {source['x']:.1f} m, y {source['y']:.1f} m"
    degrees, radius = _degrees(source, 4 if rough else 6), metres(source["radius_95"])
    if source.get("z") is not None:
        local += f", about {source['z']:.0f} m above the ground"
    if source.get("z_95") and trusted:
        local += " ({:.0f} to {:.0f} m)".format(*source["z_95"])
    amount = f"{figure(source['amount'])} {mission.units['amount']}"
    quantity = "Amount released" if mission.release.kind == "instant" else "Release rate"
    if rough:
        name += ", only roughly placed" if trusted else ", not trusted"
    lines = {
        "title": name,
        "place": degrees or local,
        "radius": f"within {radius} m, 95 % sure" if trusted else "It may be far from here.",
        "amount": f"{quantity}: {_rate(source, trusted) or amount}",
    }
    return Card("rough" if rough else "found", lines | ({"local": local} if degrees else {}))


def _coordinates(source: Summary) -> str:
    return ", ".join(f"{axis} {source[axis]:.1f}" for axis in "xyz" if source.get(axis) is not None)


def _degrees(source: Summary, digits: int = 6) -> str | None:
    if source.get("lat") is None:
        return None
    return f"{source['lat']:.{digits}f}, {source['lon']:.{digits}f}"


def _rate(source: Summary, trusted: bool) -> str:
    if not source.get("rate_g_s"):
        return ""
    ends = " to ".join(figure(end, 2) for end in source.get("rate_95") or () if trusted)
    return f"about {figure(source['rate_g_s'], 2)} g/s" + (f" ({ends})" if ends else "")


def _source(source: Summary, summary: Summary) -> str:
    trusted = summary.get("trusted", True)
    place = _coordinates(source)
    if degrees := _degrees(source):
        place = f"{degrees} ({place})"
    radius = f"within {metres(source['radius_95'])} m at 95 %" if trusted else "NOT TRUSTED"
    amount = f"amount {_in_unit(source['amount'], summary, 'amount')}"
    return ", ".join([place, radius, _rate(source, trusted) or amount])


def _in_unit(value: float, summary: Summary, quantity: str, digits: int = 3) -> str:
    return f"{figure(value, digits)} {summary.get('units', {}).get(quantity, '')}".strip()


def scores(summary: Summary) -> Iterator[tuple[str, str]]:
    """A labelled line on each true source."""
    widest = max((source["radius_95"] for source in summary["sources"]), default=0.0)
    for true in summary.get("truth", {}).get("sources", ()):
        error = true["error_m"]
        miss = "not found" if error is None else f"{error:.1f} m from the nearest estimate"
        if error is not None and error > _ROUGH + 2 * widest:
            miss = f"not found, {miss}"
        place = _coordinates(true)
        if true.get("rate_g_s"):
            place += f", {figure(true['rate_g_s'])} g/s"
        elif true["amount"] is not None:
            place += f", amount {_in_unit(true['amount'], summary, 'amount')}"
        yield "Truth", f"{place}: {miss}"


def _goal(name: str, summary: Summary) -> str:
    goal, true = summary["goals"][name], summary.get("truth", {}).get("goals", {}).get(name)
    mean = _in_unit(goal["mean"], summary, f"goal {name}")
    check = "" if true is None else f" (true {figure(true)})"
    return f"{name}: {mean}, std {figure(goal['std'], 2)}{check}"


def _inferred(summary: Summary) -> Iterator[tuple[str, str]]:
    if ahead := summary.get("forecast"):
        area, threshold = figure(ahead["area_m2"]), _in_unit(ahead["threshold"], summary, "reading")
        yield "Forecast", f"at {ahead['time']:g} s, {area} m² are likely to be above {threshold}"
    if wind := summary.get("wind"):
        direction = f"from {wind['direction']:.0f}° (std {wind['direction_std']:.1f}°)"
        yield "Wind", f"{direction} at {wind['speed']:.1f} m/s (std {wind['speed_std']:.1f})"
    if began := summary.get("release_time"):
        yield "Released", f"at {began['mean']:.1f} s (std {began['std']:.1f})"
    if fit := summary.get("fit"):
        yield "Fit", _fit(fit, summary.get("units", {}).get("reading", ""))
    if fit and "vane_offset" in fit:
        yield "Air", f"{_vane(**fit['vane_offset'])}; {_layer(fit)}"


def _readings(summary: Summary) -> Iterator[tuple[str, str]]:
    counts = summary["readings"]
    line = f"{counts['used']:,} used"
    if counts["rejected"]:
        reasons = "; ".join(f"{count:,} {why}" for why, count in counts.get("reasons", {}).items())
        line += f", {counts['rejected']:,} left out" + (f" ({reasons})" if reasons else "")
    if repeats := summary.get("repeats"):
        line += f"; {repeats:,} came more than once"
    for name, count in summary.get("thinned", {}).items():
        line += f"; {count:,} values of {name} came faster than readings.rate, and were passed over"
    yield "Readings", line
    if "simulated" in summary:
        yield "Simulated", simulated(summary["simulated"]) or "no instrument"
    if columns := summary.get("columns"):
        yield "Columns", ", ".join(f"{role} = {header}" for role, header in columns.items())


def _loop(summary: Summary) -> Iterator[tuple[str, str]]:
    if timings := latency(summary):
        yield "Latency", timings
    if summary.get("restarts"):
        yield "Restarts", str(summary["restarts"])
    if resumed := summary.get("resumed"):
        yield "Resumed", f"after the launcher's death, {counted(resumed, 'time')}"
    if summary.get("ended") == "stopped":
        yield "Ended", "when it was stopped"
    if summary.get("ended") == "located":
        yield "Ended", "as soon as the source was located"
    if replay := summary.get("replay"):
        same = (f"{n['reproduced']} of {n['recorded']} {topic}" for topic, n in replay.items())
        yield "Replay", f"reproduced {' and '.join(same)}"


def _fit(fit: Summary, reading: str) -> str:
    parts = []
    if "explained" in fit:
        parts.append(f"explains {100 * fit['explained']:.0f} % of the variance")
    for key, (name, unit) in _FITTED.items():
        if value := fit.get(key):
            spread = f" ± {figure(value['std'], 2)}" if value["std"] else ""
            parts.append(f"{name} {figure(value['mean'], 2)}{spread}{unit.format(reading)}".strip())
    backgrounds = [*fit.get("backgrounds", {}).values()] or [fit["background"]]
    ends = dict.fromkeys(figure(end(backgrounds)) for end in (min, max))
    return "; ".join([*parts, f"background {' to '.join(ends)} {reading}".strip()])


def _vane(mean: float, std: float) -> str:
    if abs(mean) < max(2 * std, 1):
        return f"the vane may be right (within {abs(mean) + 2 * std:.0f}°)"
    side = "east" if mean > 0 else "west"
    return f"the vane reads {abs(mean):.0f}° too far {side} (± {std:.0f}°)"


def _layer(fit: Summary) -> str:
    swing = "the direction swings by {mean:.0f}° (± {std:.0f}°)".format(**fit["sigma_theta"])
    inverse, length = fit["inverse_obukhov_length"], fit["obukhov_length"]["mean"]
    if abs(inverse["mean"]) <= 2 * inverse["std"]:
        return f"{swing}; the air may be neutral"
    kind = "stable" if length > 0 else "unstable"
    return f"{swing}; the air is {kind} (Obukhov length {length:.0f} m)"


def _printable(text: str) -> str:
    """Names come from files and the bus: none may steer the terminal."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
