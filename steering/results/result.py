"""All that a finished run or inversion has to show."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import msgspec
import numpy as np

from steering._types import Array
from steering.inference.unseen import Unseen
from steering.mission.schema import Mission
from steering.records import Fault, Gaussian, Source, VerdictKind, Wind
from steering.results.forecast import Forecast
from steering.results.ledger import Ledger
from steering.sensors.batch import Batch
from steering.simulation.scoring import Score
from steering.site.frame import Frame
from steering.site.mesh import Mesh
from steering.site.skyline import Skyline

FORMAT = 1  # of a run folder


class Snapshot(NamedTuple):
    """One moment of the flight, from the readings up to it."""

    time: float
    concentration: Array
    sources: list[Source]
    truth: Array | None = None
    trusted: bool = True


@dataclass
class Result:
    """The answer, its maps and the readings behind it. `mean` and `std` are those of the release.

    Each map has a value for each node of `mesh`.
    """

    mission: Mission
    mesh: Mesh
    frame: Frame | None
    wind: Array
    readings: Batch  # those that were used
    fitted: Array  # what the posterior mean makes of each
    mean: Array
    std: Array
    probability: Array  # per m², of a source's centre
    sources: list[Source]
    goals: dict[str, Gaussian]
    rejected: Counter[str] = field(default_factory=Counter)
    warnings: list[str] = field(default_factory=list)
    forecast: Forecast | None = None
    history: list[Snapshot] = field(default_factory=list)
    score: Score | None = None
    latencies_ms: list[float] = field(default_factory=list)
    extra: dict[str, Any] = field(default_factory=dict)  # goes into the summary as it is
    trusted: bool = True  # The model explains the readings or, without a source, all is clear.
    winds: list[Wind] = field(default_factory=list)  # as measured
    skyline: Skyline | None = None  # in three dimensions
    structures: Any = None  # the area of those that are in a drone's way
    ledger: Ledger | None = None  # of a watch
    used: int | None = None  # if `readings` has only the newest
    unseen: Unseen | None = None  # at the end. The ledger of a watch has it for all the time.
    reason: str | None = None  # why it is not trusted
    faults: dict[str, list[Fault]] = field(default_factory=dict)  # of every instrument

    @property
    def verdict(self) -> VerdictKind:
        if self.sources:
            return "leak"
        return "clear" if self.trusted else "inconclusive"

    def distrust(self, reason: str) -> None:
        """Add a reason why the result is not to be trusted, ahead of any others."""
        self.trusted = False
        self.reason = f"{reason}; {self.reason}" if self.reason else reason

    def summary(self) -> dict[str, Any]:
        """Return the run's summary, as values that JSON can hold."""
        used = self.used or len(self.readings)
        rejected = self.rejected.total()
        counts = {"sent": used + rejected, "used": used, "rejected": rejected}
        summary: dict[str, Any] = {
            "format": FORMAT,
            "verdict": self.verdict,
            "reason": self.reason,
            "readings": counts | ({"reasons": dict(self.rejected)} if rejected else {}),
            "sources": self.sources,
            "trusted": self.trusted,
            "instruments": {name: {"faults": faults} for name, faults in self.faults.items()},
            "goals": self.goals,
            "units": self.mission.units,
            "latency_ms": {"p50": None, "p99": None, "max": None},
            "restarts": 0,
            "warnings": self.warnings,
        }
        if self.forecast:
            area = float(self.mesh.node_areas @ (self.forecast.chance > 0.5))
            moment = {"time": self.forecast.time, "threshold": self.forecast.threshold}
            summary["forecast"] = moment | {"area_m2": area}
        if self.unseen:
            summary["unseen"] = {"share": self.unseen.share, "leak_g_s": self.unseen.leak_g_s}
        if self.ledger:
            summary |= self.ledger.summary(self.mesh.points)
        if self.score:
            summary["truth"] = self._scores(self.score)
        return msgspec.to_builtins(summary) | self.extra

    def _scores(self, score: Score) -> dict[str, Any]:
        """Return the truth, with each source's miss in m and the release map's relative error."""

        def miss(x: Any, y: Any, start: Any = None, end: Any = None, **_: object) -> float | None:
            found = self.ledger.during(start, end) if self.ledger else self.sources
            return min((abs(complex(s.x - x, s.y - y)) for s in found), default=None)

        areas = self.mesh.node_areas
        relative = areas @ (self.mean - score.release) ** 2 / (areas @ score.release**2 or np.nan)
        return {
            "sources": [source | {"error_m": miss(**source)} for source in score.sources],
            "goals": score.goals,
            "field_error": float(relative**0.5) if relative >= 0 else None,
        }
