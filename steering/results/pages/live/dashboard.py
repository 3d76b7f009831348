"""The live map as a whole: a board, a painter in its own thread, and a server.

Nothing is computed for the page while nobody has it open.
"""

import math
import threading
import time
import traceback
from collections.abc import Iterable
from typing import Any

from steering.mission.keys import stated
from steering.results.forecast import stated_threshold
from steering.results.pages import scene
from steering.results.pages.live.board import Board
from steering.results.pages.live.painter import Painter
from steering.results.pages.live.server import Server
from steering.results.pages.sheet import Sheet
from steering.results.pages.web import document, read, to_json
from steering.simulation.scenario import Scenario

_WATCHED = 3.0  # seconds after a page's last request. An open one asks about three times a second.
_STATE_LIFE = 0.2  # seconds for which all pages get the same state
_EARLY = 5.0  # seconds by which a reading may be ahead of the last tick
# The rest between two paintings, in seconds and in the CPU time of the last. In flight the painter
# so takes at most a third of a core.
_LEAST_REST, _REST = 0.25, 2


class Dashboard:
    """By `mission_id`, an open page tells a restarted server from that of another mission."""

    topics = (
        "status", "clock", "readings", "wind", "estimates", "waypoints", "control", "latency",
        "events", "tally", "health",
    )  # fmt: skip

    def __init__(
        self,
        scenario: Scenario,
        *,
        seed: int,
        tick: float,
        replay: bool,
        mission_id: str,
        port: int,
    ) -> None:
        self._scenario, self._sheet, self._id = scenario, Sheet(scenario.mesh), mission_id
        self._seed = seed
        scenario.blind().flows.blocking = False
        self._board = Board(scenario.blind(), tick, time.monotonic())
        self._lock = threading.Lock()  # of the board
        self._state, self._asked, self._stated = b"", -math.inf, -math.inf
        self._pictures, self._painted, self._failure = b"null", 0.0, ""
        self._wake, self._closed = threading.Event(), threading.Event()
        page = self._page(replay)
        routes = {"/": lambda: page, "/state": self._give_state, "/pictures": self._give_pictures}
        self._server = Server(routes, port)
        self.url = self._server.url
        threading.Thread(target=self._paint, daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._wake.set()
        self._server.close()

    @property
    def watched(self) -> bool:
        return time.monotonic() - self._asked < _WATCHED

    @property
    def showing(self) -> bool:
        """Whether a page is open, and the slow first picture is behind it."""
        return self.watched and bool(self._painted or self._failure)

    def update(self, messages: Iterable[tuple[str, Any]], heard: float) -> None:
        """Take in topics with their bodies. `heard` is when the hub last wrote."""
        with self._lock:
            self._board.heard, now = heard, time.monotonic()
            for topic, body in messages:
                self._board.note(topic, body, now)
            if not self.watched:
                self._board.sort_in()

    def _page(self, replay: bool) -> bytes:
        scenario, mission, twin = self._scenario, self._scenario.mission, self._scenario.blind()
        # Arrows of the expected wind would mislead beside a measured one.
        wind = scenario.wind * (mission.wind.model != "readings")
        ground = twin.ground
        data = {
            "id": self._id,
            "name": mission.name,
            "replay": replay,
            "simulated": bool(mission.source or mission.truth.recording),
            "site": scene.site(self._sheet, mission, wind, ground.roofs, ground.in_the_way),
            "span": [mission.readings.start, stated(mission.readings.end)],
            "noise": twin.noise.std,
            "quantity": scene.with_unit("Concentration", mission.readings.unit),
            "threshold": stated_threshold(twin),
            "background": stated(mission.readings.background) or 0.0,
        }
        return document(f"{mission.name}: live map", read("live.html"), "live", data).encode()

    def _give_state(self) -> bytes:
        with self._lock:
            self._asked = now = time.monotonic()
            if now - self._stated > _STATE_LIFE:
                own = {"id": self._id, "painted": self._painted, "failure": self._failure}
                self._state = to_json(self._board.state(now) | own)
                self._stated = now
        self._wake.set()
        return self._state

    def _give_pictures(self) -> bytes:
        return self._pictures

    def _paint(self) -> None:
        try:
            self._wake.wait()
            painter = Painter(self._scenario, self._seed, self._sheet)
            while self._wake.wait() and not self._closed.is_set():
                self._wake.clear()
                start = time.thread_time()
                with self._lock:
                    (news, winds), flying = self._board.take(), self._board.phase == "flying"
                    now = math.inf if self._board.time is None else self._board.time + _EARLY
                if len(news) or winds or not self._painted:
                    self._pictures = to_json(painter.paint(news, winds, now))
                    self._painted = time.time()  # a count would repeat after a restart
                self._closed.wait(flying * max(_LEAST_REST, _REST * (time.thread_time() - start)))
        except Exception as error:  # tracks, sources and health are still worth showing
            traceback.print_exc()
            self._failure = f"the plume cannot be drawn: {error}"
