"""The points, or the laser beams, that a design chooses from."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
import shapely

from steering._types import Array, Progress, Sparse
from steering.files.tables.candidates import read_candidates
from steering.mission.keys import number, xy
from steering.mission.offline.twin import Twin
from steering.mission.schema import Mission
from steering.results.proposals.checks import check_limit
from steering.site.lines import line_weights
from steering.site.mesh import Mesh

_MAX_CANDIDATES = 20_000  # well above the 1,500 of a default grid
_POSTS, _MAX_POSTS = 60, 1000  # usual, and at most. Beams join every two: 60 give up to 1,770.


class Stations(NamedTuple):
    """Fixed sensors. A laser reads from its place to its end, and a point ends where it is."""

    places: Array
    ends: Array

    @property
    def lasers(self) -> Array:
        return (self.places != self.ends).any(axis=1)

    def weights(self, mesh: Mesh) -> Sparse:
        """A row of nodal weights for each."""
        lasers = self.lasers
        points = mesh.interpolation(self.places[~lasers])
        beams = line_weights(mesh, self.places[lasers], self.ends[lasers])
        return sp.vstack([points, beams], "csr")[np.argsort(np.argsort(lasers, kind="stable"))]

    def take(self, numbers: Array) -> "Stations":
        return Stations(self.places[numbers], self.ends[numbers])

    def joined(self, other: "Stations") -> "Stations":
        return Stations(*map(np.vstack, zip(self, other, strict=True)))


def existing(mission: Mission) -> Stations:
    pairs = [(xy(sensor.at), xy(sensor.to or sensor.at)) for sensor in mission.sensor]
    return Stations(*np.reshape(pairs, (-1, 2, 2)).astype(float).swapaxes(0, 1))


def candidates(twin: Twin, progress: Progress) -> Stations:
    mission, keys = twin.mission, twin.mission.design
    places = _listed(twin, progress) if keys.candidates else _grid(twin)
    found = _beams(twin, places) if keys.kind == "lasers" else Stations(places, places)
    check_limit(mission, len(found.places), _MAX_CANDIDATES)
    return found


def _listed(twin: Twin, progress: Progress) -> Array:
    path = Path(twin.mission.design.candidates or "")
    places = read_candidates(path, twin.frame, twin.mission.columns, progress)
    places = places[np.sort(np.unique(places, axis=0, return_index=True)[1])]
    free = twin.mesh.contains(places)
    if not free.any():
        raise twin.mission.error(f"no place in {path} is in the site's open air")
    if not free.all():
        x, y = places[~free][0]
        progress(
            f"warning: {path}: {(~free).sum()} left out: in a building or off the site, "
            f"such as [{x:g}, {y:g}]"
        )
    return places[free]


def _grid(twin: Twin) -> Array:
    mission, area = twin.mission, twin.mesh.areas.sum()
    lasers = mission.design.kind == "lasers"
    usual = round((area / _POSTS) ** 0.5, 1) if lasers else number(mission.planner.spacing)
    spacing = mission.design.spacing or usual
    check_limit(mission, area / spacing / spacing, _MAX_CANDIDATES)
    return twin.mesh.grid(spacing)


def _beams(twin: Twin, posts: Array) -> Stations:
    """Between every two posts that see each other."""
    check_limit(twin.mission, len(posts), _MAX_POSTS)
    pairs = posts[np.column_stack(np.triu_indices(len(posts), 1))]
    longest = twin.mission.design.beam_length or np.inf
    pairs = pairs[np.hypot(*(pairs[:, 1] - pairs[:, 0]).T) <= longest]
    beams, air = shapely.linestrings(pairs), twin.mesh.outline.buffer(1e-7)
    shapely.prepare(air)
    clear = shapely.covers(air, beams)
    if roofs := twin.ground.roofs:  # in three dimensions, the mesh runs over the buildings
        clear &= roofs.highest(beams, "crosses") == 0
    return Stations(*pairs[clear].swapaxes(0, 1))
