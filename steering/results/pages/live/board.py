"""What the live map knows of a running mission, and how far that can be trusted."""

import math
from collections import deque
from typing import Any

import numpy as np
from msgspec import to_builtins
from msgspec.structs import asdict

from steering.inference.unseen import USUAL_LEAK
from steering.mission.assemble import grams_a_second
from steering.mission.assemble_sensors import assemble_intake
from steering.mission.offline.twin import Twin
from steering.records import Estimate, Event, Reading, Wind
from steering.results.pages import events, scene
from steering.results.pages.text import Card, headline_card, simulated, source_cards
from steering.sensors.batch import Batch

# These are judgements, which keep a long mission's page quick and its memory bounded.
_READINGS = 4000  # about as many are drawn
_UNTAKEN = 20_000  # of the newest readings and winds, kept for a page that is yet to be opened
_EVENTS = 8  # the newest, which are listed
_LATENCIES = 1000  # the newest, which the percentiles are of
_PATIENCE = 3.0  # seconds, or ticks if those are longer, before a silence is stale


class Board:
    """It is told the messages of the bus. Every `now` is in seconds on one monotonic clock."""

    def __init__(self, twin: Twin, tick: float, now: float) -> None:
        """`tick` is the wall time from one reading to the next."""
        self.phase = "starting"
        self.heard = now  # from the hub
        self._mission, self._intake = twin.mission, assemble_intake(twin)
        leak_g_s = twin.mission.release.smallest_g_s or USUAL_LEAK
        self._leak_g_s = leak_g_s if grams_a_second(twin.mission) else None
        self._patience = _PATIENCE * max(tick, 1.0)
        self.time: float | None = None
        self._arrived: list[Reading] = []
        self._shown = Batch.of([])
        self._untaken = Batch.of([])
        self._winds: deque[Wind] = deque(maxlen=_UNTAKEN)
        self._events: dict[str, Event] = {}
        self._estimate: Estimate | None = None
        self._orders: dict[tuple[str, str], Any] = {}  # the newest, by topic and drone
        self._latest: dict[str, Any] = {}  # by topic
        self._latencies: deque[float] = deque(maxlen=_LATENCIES)
        self._began = now
        self._read: dict[str, float] = {}  # when each instrument last did
        self._unanswered: float | None = None  # since when a reading has waited for an estimate

    def note(self, topic: str, body: Any, now: float) -> None:
        match topic:
            case "status":
                self.phase, self._began = body.phase, now
            case "clock":
                self.time = body.time
            case "readings":
                self._arrived.append(body)
                self._read[body.sensor] = now
                self._unanswered = self._unanswered or now
            case "wind":
                self._winds.append(body)
            case "estimates":
                self._estimate, self._unanswered = body, None
            case "waypoints" | "control":
                self._orders[topic, body.drone] = body
            case "events":
                self._events[body.name] = body
            case "latency":
                self._latencies.append(body.total_ms)
            case "tally" | "health":
                self._latest[topic] = body

    def take(self) -> tuple[Batch, list[Wind]]:
        """The usable readings, and the winds, since the last call."""
        self.sort_in()
        news, self._untaken = (self._untaken, list(self._winds)), self._untaken[:0]
        self._winds.clear()
        return news

    def sort_in(self) -> None:
        """Drop the readings that the inverse node drops, and pack the others."""
        if not self._arrived:
            return
        batch, self._arrived = self._intake.take(self._arrived), []
        self._untaken = Batch.joined([self._untaken, batch])[-_UNTAKEN:]
        self._shown = Batch.joined([self._shown, batch])
        if len(self._shown) > 4 * _READINGS:
            kept = scene.thinned(self._shown, 2 * _READINGS)
            self._shown = self._shown[np.concatenate(list(kept.values()))]

    def state(self, now: float) -> dict[str, Any]:
        """All that the page shows, but for the site and the pictures."""
        self.sort_in()
        health, tally = self._latest.get("health"), self._latest.get("tally")
        estimate, register = self._estimate, self._intake.register
        sources = to_builtins(estimate.sources) if estimate else []
        instruments = scene.instruments(self._mission, self._shown, _READINGS)
        trusted = not estimate or estimate.trusted
        cards = source_cards(sources, self._mission, trusted) if sources else []
        wind = estimate.wind if estimate else None
        return {
            "phase": self.phase,
            "time": self.time,
            "stale": self.staleness(now),
            "sources": sources,
            "verdict": [self._headline(now), *cards],
            "trusted": trusted,
            "events": self._listed(),
            "wind": scene.wind_badge("Measured wind", *wind) if wind else None,
            "background": estimate.errors[2] if estimate and estimate.errors else None,
            "goals": scene.goals(estimate.goals if estimate else {}, {}),
            "instruments": [one | self._doing(one["name"], now) for one in instruments],
            "tally": tally,
            "simulated": simulated(tally.simulated if tally else sorted(register.simulated)),
            "nodes": health.nodes if health else [],
            "latency": np.percentile(self._latencies, [50, 99, 100]) if self._latencies else None,
        }

    def staleness(self, now: float) -> str | None:
        """Why the page may no longer show the present, or None."""
        if self.phase != "ended" and now - self.heard > _PATIENCE:
            return f"no word from the mission for {now - self.heard:.0f} s"
        if self.phase != "flying":
            return None
        if (silence := now - max([self._began, *self._read.values()])) > self._patience:
            return f"no reading for {silence:.0f} s"
        if (wait := now - (self._unanswered or math.inf)) > self._patience:
            return f"no new estimate for {wait:.0f} s"
        return None

    def _headline(self, now: float) -> Card:
        """An all-clear holds only while the page shows the present."""
        estimate = self._estimate
        if estimate is None:
            return headline_card({"verdict": "inconclusive", "reason": "no reading has come"})
        stale = self.staleness(now)
        if stale and estimate.verdict == "clear":
            return headline_card({"verdict": "inconclusive", "reason": f"there was {stale}"})
        unseen = {"share": estimate.unseen or 0.0, "leak_g_s": self._leak_g_s}
        known = {"verdict": estimate.verdict, "reason": estimate.reason, "unseen": unseen}
        return headline_card(known | {"sources": estimate.sources})

    def _fault(self, name: str) -> str | None:
        """Return the kind of fault that an instrument has now, but for silence, which it sees."""
        faults = self._estimate.faults.get(name, []) if self._estimate else []
        lasting = [fault for fault in faults if fault.end is None and fault.kind != "silent"]
        return f"{lasting[-1].kind}{'' if lasting[-1].certain else '?'}" if lasting else None

    def _listed(self) -> list[list[str]]:
        kept = [event for event in self._events.values() if not event.withdrawn]
        kept.sort(key=lambda event: -event.start)
        rows = (events.cells(asdict(event)) for event in kept[:_EVENTS])
        return [[name, events.span(start, end), *rest] for name, start, end, *rest in rows]

    def _doing(self, name: str, now: float) -> dict[str, Any]:
        waypoint, control = (self._orders.get((topic, name)) for topic in ("waypoints", "control"))
        silence = now - self._read.get(name, self._began)
        flying = self.phase == "flying"
        away = "at home, or on its way there" if self._mission.stands_watch else "returning home"
        homeward = away if waypoint and waypoint.home and flying else ""
        return {
            "route": waypoint.route if waypoint and flying else [],
            "doing": control.note or control.state if control else homeward,
            "fault": self._fault(name),
            "silent": round(silence) if flying and silence > self._patience else None,
        }
