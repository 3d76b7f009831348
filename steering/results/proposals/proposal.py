"""The outcome of a design."""

from dataclasses import dataclass
from itertools import count, islice
from typing import Any

from steering._types import Array
from steering.mission.schema import Mission
from steering.results.proposals.stations import Stations
from steering.simulation.scenario import Scenario
from steering.site.frame import Frame

FORMAT = 1


@dataclass(frozen=True)
class Proposal:
    """New sensors or routes. "Before" is with the mission's own sensors and earlier readings."""

    scenario: Scenario
    criterion: str
    value: float
    value_before: float
    lower_bound: float | None  # None for paths, and where sensors share their errors
    stations: Stations
    routes: dict[str, Array]  # for each drone, rows of time, x and y
    goals: dict[str, dict[str, float]]  # `std` and `std_before` of each
    release_std: Array  # at the nodes, under the likeliest wind
    estimate: Array | None  # of the release, from earlier readings
    facts: dict[str, Any]

    @property
    def names(self) -> list[str]:
        stem = "laser" if self.stations.lasers.any() else "sensor"
        return free_names(self.scenario.mission, stem, len(self.stations.places))

    def summary(self) -> dict[str, Any]:
        """What `steering design --json` prints."""
        frame = self.scenario.frame
        sensors = [
            {"name": name} | located(at, frame) | ({"to": located(to, frame)} if laser else {})
            for name, at, to, laser in zip(
                self.names, *self.stations, self.stations.lasers, strict=True
            )
        ]
        return {
            "format": FORMAT,
            "sensors": sensors,
            "routes": {name: points.tolist() for name, points in self.routes.items()},
            "goals": self.goals,
            "criterion": self.criterion,
            "value": self.value,
            "value_before": self.value_before,
            "lower_bound": self.lower_bound,
        } | self.facts


def free_names(mission: Mission, stem: str, number: int) -> list[str]:
    """For new sensors: none that the mission uses."""
    taken = {instrument.name for instrument in mission.instruments}
    return list(islice((name for n in count(1) if (name := f"{stem}{n}") not in taken), number))


def located(place: Array, frame: Frame | None) -> dict[str, float]:
    x, y = place.tolist()
    if frame is None:
        return {"x": x, "y": y}
    lat, lon = frame.to_geographic(x, y)
    return {"x": x, "y": y, "lat": float(lat), "lon": float(lon)}
