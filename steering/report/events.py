"""The events of a watch in words, from its summary."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

from steering.report.numbers import duration, figure, metres

Entry = Mapping[str, Any]
COLUMNS = "Event", "First read", "Last read", "Place", "Rate", "Mass"
_OPEN = "still going"
_COMPASS = "north", "north-east", "east", "south-east", "south", "south-west", "west", "north-west"


def cells(event: Entry, off_site: bool = False) -> list[str]:
    """In the order of `COLUMNS`."""
    end = _OPEN if event["end"] is None else f"{event['end']:,.0f} s"
    rate = _estimate(event["rate_g_s"], event["rate_95"], "g/s")
    mass = _estimate(event.get("mass_kg"), event.get("mass_95"), "kg")
    return [event["name"], f"{event['start']:,.0f} s", end, _place(event, off_site), rate, mass]


def rows(summary: Entry) -> list[list[str]]:
    events = [
        (event, key == "off_site") for key in ("events", "off_site") for event in summary[key]
    ]
    return [cells(*pair) for pair in sorted(events, key=lambda pair: pair[0]["start"])]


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
        yield "Total", f"{count} event{'s' * (count > 1)} on the site{released}"
    else:
        yield "Total", "no event on the site" + ", but this result is not trusted" * unknown
    if unseen := summary.get("unseen"):
        (x, y), longest = unseen["longest_at"], unseen["longest"]
        worst = f", and at x {x:.0f}, y {y:.0f} for {duration(longest)} on end" * bool(longest)
        leak = f"over {duration(unseen['window'])}, a leak of {figure(unseen['leak_g_s'])} g/s"
        missed = f"would usually have been missed on {100 * unseen['share']:.0f} % of the site"
        yield "Unseen", f"{leak} {missed}{worst}"


def _place(event: Entry, off_site: bool) -> str:
    if off_site:
        bearing = math.degrees(math.atan2(event["x"], event["y"]))
        return f"from off the site, to the {_COMPASS[round(bearing / 45) % 8]}"
    place = f"x {event['x']:.1f}, y {event['y']:.1f}"
    if event["lat"] is not None:
        place = f"{event['lat']:.6f}, {event['lon']:.6f} ({place})"
    return place + (
        f" within {metres(event['radius_95'])} m" if event["trusted"] else " NOT TRUSTED"
    )


def _estimate(value: float | None, interval: list[float] | None, unit: str) -> str:
    if value is None or not interval:
        return ""
    return f"{figure(value, 2)} {unit} ({' to '.join(figure(end, 2) for end in interval)})"
