"""What a watch has to show: its events, what they released, and what it could not see."""

from typing import Any, NamedTuple

from msgspec.structs import asdict

from steering._types import Array
from steering.records import Event, Source
from steering.results.blind_spots import BlindSpots


class Ledger(NamedTuple):
    events: list[Event]  # in the order of their starts
    now: float  # until which those that last are counted
    blind: BlindSpots | None
    last_hit: float = 0.0  # of those that last. It is used if their sensors have since failed.

    @property
    def on_site(self) -> list[Event]:
        return [event for event in self.events if not event.off_site]

    def during(self, start: float | None, end: float | None) -> list[Source]:
        """Return the sources of the events that overlap a time. None leaves that side open."""
        return [
            event.source
            for event in self.on_site
            if (end is None or event.start <= end)
            and (start is None or event.end is None or event.end >= start)
        ]

    def summary(self, points: Array) -> dict[str, Any]:
        """Return a watch's part of the summary. `points` are the nodes of the site's mesh."""
        found: dict[str, Any] = {
            "events": list(map(self._entry, self.on_site)),
            "off_site": [self._entry(event) for event in self.events if event.off_site],
        }
        # The model's errors are much the same for all events, so the ends of the intervals add up.
        if weighed := [event for event in found["events"] if event["mass_kg"] is not None]:
            found["total_mass_kg"] = sum(event["mass_kg"] for event in weighed)
            found["total_mass_95"] = [sum(e["mass_95"][end] for e in weighed) for end in (0, 1)]
        return found | ({"unseen": self.blind.summary(points)} if self.blind else {})

    def _entry(self, event: Event) -> dict[str, Any]:
        """Return an event's fields, and its mass in kg if it has a rate."""
        entry = asdict(event)
        del entry["withdrawn"], entry["off_site"]
        if not (event.rate_g_s and event.rate_95):
            return entry | {"mass_kg": None, "mass_95": None}
        end = self.now if event.end is None else event.end
        if event.end is None and event.end_unknown:
            end = self.last_hit
        kg_per_g_s = (end - event.start) / 1000
        interval = [rate * kg_per_g_s for rate in event.rate_95]
        return entry | {"mass_kg": event.rate_g_s * kg_per_g_s, "mass_95": interval}
