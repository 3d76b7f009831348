"""Plumes in three dimensions: a point source is read off each reading's footprint."""

from collections.abc import Callable
from functools import partial

import numpy as np

from steering._types import Array
from steering.dispersion.air import Air, AirPrior
from steering.dispersion.hypotheses import Hypotheses
from steering.dispersion.particles.footprints import FootprintModel
from steering.dispersion.particles.strays import Strays
from steering.dispersion.particles.windows import MOST_COLUMNS, Windows
from steering.dispersion.plumes import KEPT_ROWS, LOG_AMOUNT, Plumes, Responses, SourcePrior, Zoom
from steering.physics.particle_kernel import TILE
from steering.sensors.probes import Probes, RowCache
from steering.site.grid import Grid

# The numbers in this file are judgements.
_PARTICLES, _FEWEST = 12_000, 400  # of a map, and of each draw in it
_IN_A_WAKE = 2.2  # times the error of a place in the open, which still air adds to it
_LATE = np.array([0.4, 0.7, 1.0])  # the readings, by their rank in time, whose winds place a wake
_ON_A_ROOF = 2.5  # how much likelier a leak is there than on the same area of ground
_ALIKE = 0.2, np.radians(4)  # winds this near, in log speed and in direction, share a footprint
_CLOSER = 64  # tiles of a large site that a scan tries column by column
_ABOVE = 1.0  # m: a source is reported this far over its ground or roof


class FootprintPlumes(Plumes):
    """The hypotheses are the grid's columns or, on a large site, its tiles."""

    from_particles = True

    def __init__(
        self, model: FootprintModel, grid: Grid, sources: SourcePrior, air: AirPrior
    ) -> None:
        self._roofs = grid.surface.ravel() > 0
        odds = np.where(self._roofs, _ON_A_ROOF, 1)
        self._columns = Hypotheses.at_nodes(model.mesh, grid.cell, odds)
        super().__init__(model.mesh, model.kind, self._columns, sources, air)
        self.on_roof = self._roofs
        self._windows = Windows(grid) if grid.surface.size > MOST_COLUMNS else None
        if self._windows:
            self._take_tiles(self._windows)
        self._model, self._grid, self._strays = model, grid, Strays(grid)
        self._cache = RowCache(KEPT_ROWS)
        # Instant and late starts are told apart by footprints for a few times of the release.
        self._delays = np.unique(np.linspace(*air.window, 9))

    def responses(self, probes: Probes) -> Responses:
        found: dict[float, tuple[Array, Array]] = {}

        def respond(sources: Array, air: Air) -> Array:
            nodes, shares = self._corners(sources[:, :2])
            total = np.zeros((len(sources), len(probes.time)))
            for delay, weights in self._between(air):
                if delay not in found:
                    found[delay] = self._footprints(probes, delay)
                values = self._at(*found[delay], nodes.ravel()).reshape(-1, *nodes.shape)
                total += weights * np.einsum("rtc,tc->tr", values, shares)
            return total

        return respond

    def of_hypotheses(self, probes: Probes, air: Air) -> Array:
        part = self._windows.tiles if self._windows else slice(None)
        return self._mixed(lambda footprints, slots: footprints[slots, part], probes, air)

    def concentrations(self, sources: Array, air: Air, time: float, wind: complex) -> Array:
        each = max(_PARTICLES // sources[..., 0].size, _FEWEST)
        nodes = np.ravel_multi_index(self._grid.column(sources), self._grid.shape[1:])
        amounts = np.repeat(np.exp(sources[..., LOG_AMOUNT]) / each, each, axis=1)
        return self._model.forward(np.repeat(nodes, each, axis=1), amounts, time, air.delay.item())

    def keys(self, probes: Probes) -> list[bytes]:
        """A sensor that stays put has one footprint for all winds that are much the same."""
        classes = np.round(np.log(probes.wind + 1e-9).view(float).reshape(-1, 2) / _ALIKE) + 0.0
        return super().keys(probes._replace(wind=classes @ [1, 1j]))

    def gust_error(self, place: Array, probes: Probes) -> float:
        """In a wake the gas goes round and round, and the computed flow is least right."""
        grid = self._grid
        around = place + grid.cell * (np.indices((5, 5)).reshape(2, -1).T - 2)
        near = np.unique(np.ravel_multi_index(grid.column(around), grid.shape[1:]))
        near = near[np.hypot(*(grid.centres[near] - place).T) < 2 * grid.cell]
        late = np.argsort(probes.time)[(_LATE * (len(probes.time) - 1)).astype(int)]
        shelter = self._model.shelter(near, probes.wind[late], float(probes.time[late[-1]]))
        return self.source_prior.gust_error * float(1 + _IN_A_WAKE * np.clip(shelter, 0, 1))

    def heights(self, places: Array) -> Array:
        return self._grid.surface[self._grid.column(places)] + _ABOVE

    def _take_tiles(self, windows: Windows) -> None:
        columns, chances = self._columns, np.exp(self._columns.log_prior)
        totals = windows.sums(chances)
        x, y, roofs = (windows.sums(chances * v) / totals for v in (*columns.places.T, self._roofs))
        radii = np.full(len(totals), columns.radii[0])
        self.hypotheses = Hypotheses(np.column_stack([x, y]), radii, TILE * radii, np.log(totals))
        self.on_roof, self.zoom = roofs > 0.5, partial(self._zoom, windows)

    def _zoom(self, windows: Windows, log_weights: Array) -> Zoom:
        tiles, columns = windows.likeliest(log_weights, _CLOSER)
        kept = np.delete(np.arange(len(log_weights)), tiles)
        parts = zip(self._columns[:4], self.hypotheses[:4], strict=True)
        return Zoom(
            Hypotheses(*(np.concatenate([fine[columns], coarse[kept]]) for fine, coarse in parts)),
            np.r_[self._roofs[columns], self.on_roof[kept]],
            kept,
            partial(self._mixed, partial(self._at, columns=columns)),
        )

    def _at(self, footprints: Array, slots: Array, columns: Array) -> Array:
        if self._windows:
            return self._windows.values(footprints, slots, columns)
        return footprints[slots[:, None], columns]

    def _mixed(self, read: Callable[[Array, Array], Array], probes: Probes, air: Air) -> Array:
        """What is read off the footprints, between those of the delays next to this air's."""
        first, *others = (
            np.float32(weights) * read(*self._footprints(probes, delay))
            for delay, weights in self._between(air)
        )
        return sum(others, first)

    def _between(self, air: Air) -> list[tuple[float, Array]]:
        """The delays that have footprints, each with its weight for every trial."""
        if len(self._delays) == 1:
            return [(self._delays.item(), np.ones(air.delay.shape))]
        hats = (np.interp(air.delay, self._delays, self._delays == delay) for delay in self._delays)
        return [(d, hat) for d, hat in zip(self._delays.tolist(), hats, strict=True) if hat.any()]

    def _footprints(self, probes: Probes, delay: float) -> tuple[Array, Array]:
        def make(rows: Array) -> Array:
            some = probes.take(rows)
            footprints = self._model.footprints(some, delay, self._windows)
            for row in np.flatnonzero(~some.lasers & (self.kind != "instant")):
                time = float(some.time[row])
                age = np.inf if self.kind == "steady" else time - delay
                wind = self._model.recent_wind(time)
                columns = self._windows.columns(footprints[row]) if self._windows else None
                values = footprints[row, : None if columns is None else len(columns)]
                values[:] = self._strays.blend(values, some.place[row], wind, age, columns)
            return footprints

        suffix = str(delay).encode()
        return self._cache.get([key + suffix for key in self.keys(probes)], make)

    def _corners(self, places: Array) -> tuple[Array, Array]:
        """The four columns round each place, and their bilinear weights."""
        rows, columns = self._grid.shape[1:]
        position = (places - self._grid.centres[0]) / self._grid.cell
        position = np.minimum(np.maximum(position, 0), [columns - 1.001, rows - 1.001])
        (east, north), first = (position % 1).T, position.astype(np.intp) @ [1, columns]
        shares = [(1 - east) * (1 - north), east * (1 - north), (1 - east) * north, east * north]
        return first[:, None] + [0, 1, columns, columns + 1], np.array(shares).T
