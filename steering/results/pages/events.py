"""The events of a watch in words, from its summary."""

from collections.abc import Iterator, Mapping
from typing import Any

from steering.results.pages.numbers import counted, duration, figure, metres

Entry = Mapping[str, Any]
COLUMNS = "Event", "First read", "Last read", "Place", "Rate", "Mass"
_OPEN, _UNKNOWN = "still going", "an unknown end"
_COMPASS = "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"


def cells(event: Entry) -> list[str]:
    """In the order of `COLUMNS`."""
    end = _OPEN if event["end"] is None else f"{event['end']:,.0f} s"
    if event.get("end_unknown"):
        end = _UNKNOWN if event["end"] is None else f"{end} or later"
    rate = _estimate(event["rate_g_s"], event["rate_95"], "g/s")
    mass = _estimate(event.get("mass_kg"), event.get("mass_95"), "kg")
    return [event["name"], f"{event['start']:,.0f} s", end, _place(event), rate, mass]


def flagged(summary: Entry) -> list[Entry]:
    """The events on the site and then the others, each with `off_site` to tell them apart."""
    keys = "events", "off_site"
    return [event | {"off_site": key == "off_site"} for key in keys for event in summary[key]]


def rows(summary: Entry) -> list[list[str]]:
    return [cells(event) for event in sorted(flagged(summary), key=lambda event: event["start"])]


def span(start: str, end: str) -> str:
    return f"since {start}" if end == _OPEN else f"{start} to {end}"


def lines(summary: Entry) -> Iterator[tuple[str, str]]:
    for name, start, end, place, rate, _ in rows(summary):
        yield f"Event {name}", ", ".join(filter(None, [span(start, end), place, rate]))
    yield from totals(summary)


def totals(summary: Entry) -> Iterator[tuple[str, str]]:
    count, unknown = len(summary["events"]), not summary["trusted"]
    mass = _estimate(summary.get("total_mass_kg"), summary.get("total_mass_95"), "kg")
    if count:
        released = f", which released {mass} between their first and last hits" * bool(mass)
        yield "Total", f"{counted(count, 'event')} on the site{released}"
    else:
        yield "Total", "no event on the site" + ", but this result is not trusted" * unknown
    unseen = summary.get("unseen", {})
    if "window" in unseen:
        (x, y), longest = unseen["longest_at"], unseen["longest"]
        worst = f", and at x {x:.0f}, y {y:.0f} for {duration(longest)} on end" * bool(longest)
        leak = f"over {duration(unseen['window'])}, a leak of {figure(unseen['leak_g_s'])} g/s"
        missed = f"would usually have been missed on {100 * unseen['share']:.0f} % of the site"
        yield "Unseen", f"{leak} {missed}{worst}"


def _place(event: Entry) -> str:
    if event["off_site"]:
        return f"from off the site, to the {_COMPASS[round(event['from_deg'] / 45) % 8]}"
    place = f"x {event['x']:.1f}, y {event['y']:.1f}"
    if event["lat"] is not None:
        place = f"{event['lat']:.6f}, {event['lon']:.6f} ({place})"
    radius = f"within {metres(event['radius_95'])} m" if event["trusted"] else "NOT TRUSTED"
    return f"{place} {radius}"


def _estimate(value: float | None, interval: list[float] | None, unit: str) -> str:
    if value is None or not interval:
        return ""
    return f"{figure(value, 2)} {unit} ({' to '.join(figure(end, 2) for end in interval)})"
