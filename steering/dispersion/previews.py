"""Rough plumes of possible sources, for planners that ask "what if?" many times a tick."""

import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from scipy.ndimage import maximum_filter

from steering._types import Array
from steering.dispersion.plane.plume_table import PlumeTable
from steering.physics import surface_layer
from steering.physics.compiled import compiled
from steering.physics.open_plume import CALM
from steering.physics.profile import STANDARD_HEIGHT
from steering.physics.release import Kind
from steering.site.grid import Grid

# A plume's widths and speed are tabulated at the distances 0, 1, 4, 9 … m: a square root finds the
# entry more quickly than a logarithm would. Beyond the last, they stay as they are.
_DISTANCES = np.arange(56.0) ** 2
# The columns of such a table: σy in a wind that holds its direction, what σθ = 1 adds to that, σz,
# and the speed of the gas over that of the free wind.
_WIDTH, _MEANDER, _DEPTH, _SPEED = range(4)
_HEIGHTS = np.array([1.0, 3.0, 6.0, 12.0, 25.0, 50.0])  # m: of the sources that have tables
_INVERSE_LENGTHS = np.array([-0.1, -0.03, -0.01, 0.0, 0.01, 0.03, 0.1])  # 1/m: and of their air
_EDGE = 4.0  # widths from its axis, beyond which a plume is taken to be 0

_LEAK_HEIGHT = 1.0  # m: a source is at least this far above its ground or roof
_BUILT_UP = 0.5  # m: the least roughness length of a site with buildings
_FIRST_WIDTH = 3.0  # m: the std of a plume at its source, across the wind
_FIRST_DEPTH = 2.0  # m: and upward
_WAKE_REACH = 12.0  # m from a building, within which its wake stirs a source's gas
_WAKE_SHARE = 0.3  # of the building's height above the source, which that adds to both stds
_PLANE_MEANDER = 0.15  # radians: the std of the wind's direction in the plane, unless it is known
_PLANE_MIXING = 0.4  # m: and the diffusivity over the wind's speed

_KINDS = {"steady": 0, "continuous": 1, "instant": 2}
_CONTINUOUS = _KINDS["continuous"]
_INSTANT = _KINDS["instant"]


class Preview(Protocol):
    def __call__(self, sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        """Return sample × places: the mean concentration that each source causes, per unit amount.

        `places` has a last axis of x, y and perhaps z. `times` broadcasts with its other axes.
        `wind` is the free wind, as measured.
        """


class _Shapes(NamedTuple):
    """The shapes of Gaussian plumes. All but `tables` have an entry for each source."""

    tables: Array  # kinds of plume × distances × columns. A depth of 0 stands for the plane.
    table: Array  # the number of its own
    height: Array  # m above the ground
    wake: Array  # m that are added to its width and depth
    sigma_theta: Array


class Tabulated:
    """Plumes in the winds of an ensemble: each member's table, with its time of release."""

    def __init__(self, tables: Sequence[tuple[PlumeTable, float]]) -> None:
        self._tables = tables
        for table, _ in tables:
            table.page_in()

    def __call__(self, sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        table, delay = self._tables[int(sample["member"][0])]
        sources = table.nearest(np.column_stack([sample["x"], sample["y"]]))
        return table.lookup(sources, table.nearest(places[..., :2]), np.subtract(times, delay))


class PlanePlumes:
    """Gaussian plumes in the plane, as if it had no buildings: σy = √(2 κ x / U) + σθ x."""

    def __init__(self, kind: Kind, diffusivity: float | None) -> None:
        self._kind = kind
        self._diffusivity = diffusivity

    def __call__(self, sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        mixing = self._diffusivity / max(abs(wind), CALM) if self._diffusivity else _PLANE_MIXING
        width = np.sqrt(_FIRST_WIDTH**2 + mixing**2 + 2 * mixing * _DISTANCES)
        table = np.stack(np.broadcast_arrays(width, _DISTANCES, 0, 1), axis=-1)
        meander = np.where(sample["sigma_theta"] > 0, sample["sigma_theta"], _PLANE_MEANDER)
        zeros = np.zeros(len(sample))
        shapes = _Shapes(table[None], zeros.astype(np.intp), zeros, zeros, meander.astype(float))
        return _evaluate(self._kind, sample, shapes, places, times, wind)


class SurfaceLayerPlumes:
    """Gaussian plumes in three dimensions, each in the surface layer that its record states.

    They pass through buildings. A building only makes the plume of a source beside it start wider.
    """

    def __init__(self, kind: Kind, grid: Grid, roughness: float) -> None:
        self._kind = kind
        self._grid = grid
        self._nearby_roofs = maximum_filter(grid.surface, 2 * round(_WAKE_REACH / grid.cell) + 1)
        if grid.surface.any():
            roughness = max(roughness, _BUILT_UP)
        growth = surface_layer.grow_plume(_HEIGHTS[:, None], _INVERSE_LENGTHS, roughness)
        depth, speed, mean_speed = (_retabulated(column) for column in growth)
        free_speed = surface_layer.wind_speed(STANDARD_HEIGHT, _INVERSE_LENGTHS, roughness)[:, None]
        meander = _DISTANCES * free_speed / mean_speed * surface_layer.lateral_factor(_DISTANCES)
        columns = _FIRST_WIDTH, meander, _FIRST_DEPTH + depth, speed / free_speed
        tables = np.stack(np.broadcast_arrays(*columns), axis=-1)
        self._tables = tables.reshape(-1, *tables.shape[2:])  # each stability for each height
        self._usual_sigma_theta = surface_layer.sigma_theta(
            STANDARD_HEIGHT, _INVERSE_LENGTHS, roughness
        )

    def __call__(self, sample: Array, places: Array, times: Array | float, wind: complex) -> Array:
        columns = self._grid.column(np.column_stack([sample["x"], sample["y"]]))
        height = np.maximum(sample["z"], self._grid.surface[columns] + _LEAK_HEIGHT)
        stability = _nearest(_INVERSE_LENGTHS, sample["inverse_length"])
        usual = self._usual_sigma_theta[stability]
        sigma_theta = np.where(sample["sigma_theta"] > 0, sample["sigma_theta"], usual)
        wake = _WAKE_SHARE * np.maximum(self._nearby_roofs[columns] - height, 0)
        table = _nearest(_HEIGHTS, height) * len(_INVERSE_LENGTHS) + stability
        shapes = _Shapes(self._tables, table, height, wake, sigma_theta)
        return _evaluate(self._kind, sample, shapes, places, times, wind)


def _retabulated(values: Array) -> Array:
    """Return at our own distances what the surface layer gives at its own, along the last axis."""
    return np.apply_along_axis(
        lambda row: np.interp(_DISTANCES, surface_layer.DISTANCES, row), -1, values
    )


def _nearest(levels: Array, values: Array) -> Array:
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)


def _evaluate(
    kind: Kind, sample: Array, shapes: _Shapes, places: Array, times: Array | float, wind: complex
) -> Array:
    heading = np.angle(wind) - sample["veer"].astype(float)
    sources = np.column_stack([sample["x"], sample["y"], np.cos(heading), np.sin(heading)])
    points = np.zeros((*places.shape[:-1], 4))
    points[..., : places.shape[-1]] = places
    points[..., 3] = times
    free_speed = float(max(abs(wind), CALM))
    values = _gaussian_plumes(_KINDS[kind], sources, shapes, free_speed, points.reshape(-1, 4))
    return values.reshape(len(sample), *places.shape[:-1])


@compiled
def _gaussian_plumes(
    kind: int, sources: Array, shapes: _Shapes, free_speed: float, points: Array
) -> Array:
    """Return sources × points. A source is x, y and its heading, and a point is x, y, z and t."""
    values = np.zeros((len(sources), len(points)), np.float32)
    root_two_pi = math.sqrt(2 * math.pi)
    for i in range(len(sources)):
        x, y, east, north = sources[i]
        table = shapes.tables[shapes.table[i]]
        height = shapes.height[i]
        wake = shapes.wake[i]
        for k in range(len(points)):
            along = (points[k, 0] - x) * east + (points[k, 1] - y) * north
            if along < -_EDGE * (table[0, _WIDTH] + wake):
                continue
            across = (points[k, 1] - y) * east - (points[k, 0] - x) * north
            position = min(math.sqrt(max(along, 0.0)), len(table) - 1.001)
            meander = shapes.sigma_theta[i] * _read(table, position, _MEANDER)
            width = _read(table, position, _WIDTH) + wake + meander
            if abs(across) > _EDGE * width:
                continue
            speed = free_speed * _read(table, position, _SPEED)
            beyond = min(along, 0.0)  # the ends of the gas, along the wind
            length = speed  # of the gas that is released in a second
            if kind == _CONTINUOUS:
                beyond += max(along - speed * points[k, 3], 0.0)
            elif kind == _INSTANT:
                beyond = along - speed * points[k, 3]
                length = root_two_pi * width
            exponent = -0.5 * (across**2 + beyond**2) / width**2
            if table[0, _DEPTH] > 0:
                depth = _read(table, position, _DEPTH) + wake
                direct = _bell(exponent - 0.5 * ((points[k, 2] - height) / depth) ** 2)
                reflected = _bell(exponent - 0.5 * ((points[k, 2] + height) / depth) ** 2)
                value = (direct + reflected) / (root_two_pi * depth)
            else:
                value = _bell(exponent)
            values[i, k] = value / (root_two_pi * width * length)
    return values


@compiled
def _read(table: Array, position: float, column: int) -> float:
    row = int(position)
    return table[row, column] + (position - row) * (table[row + 1, column] - table[row, column])


@compiled
def _bell(exponent: float) -> float:
    return math.exp(np.float32(exponent)) if exponent > -0.5 * _EDGE**2 else 0.0
