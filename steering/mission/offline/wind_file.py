"""A user's own wind field, from the NetCDF file `wind.file`, on the cells of the site's grid."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from steering._types import Array
from steering.mission.offline.sites import Site
from steering.physics.netcdf import WIND_NAMES, Gridded
from steering.site.grid import Grid

_SPEED_UNITS = ("", "m/s", "ms-1", "ms^-1", "ms**-1")  # These are written without their spaces.


def read_wind_file(site: Site, grid: Grid, profile: Callable[[float], float]) -> Array:
    """Return the file's mean over time at the cells' centres in m/s, (3, layers, rows, columns).

    The components are east, north and up. Above the file's top, the wind grows as `profile`, a
    function of the height.
    """
    z, y, x = np.meshgrid(*grid.axes, indexing="ij")
    centres = np.column_stack([x.ravel(), y.ravel(), z.ravel()])
    profiles = np.array([profile(height) for height in grid.axes[0]])
    components = []
    for names in WIND_NAMES.items():
        variable = Gridded(Path(site.mission.wind.file or ""), names, site.frame)
        _check(variable, names[0], site, grid)
        slices = map(variable.slice, range(len(variable.t)))
        mean = np.asarray(sum(slices) / len(variable.t))
        growth = np.maximum(profiles / profile(variable.z[-1]), 1)
        components.append(variable.sample(mean, centres).reshape(z.shape) * growth[:, None, None])
    return np.array(components, np.float32)


def _check(variable: Gridded, name: str, site: Site, grid: Grid) -> None:
    """Raise an error unless a variable is a speed at several heights, halfway to every edge."""
    error = site.mission.error
    if variable.unit.replace(" ", "") not in _SPEED_UNITS:
        raise error(f"wind.file: `{name}` is in {variable.unit[:30]!r}, and not m/s")
    if len(variable.z) < 2:
        raise error("wind.file needs the wind at several heights, on an axis z")
    reach = np.array([-variable.x[0], -variable.y[0], variable.x[-1], variable.y[-1]])
    if (reach < np.tile(grid.size, 2) / 4).any():
        raise error("wind.file does not cover the site: its x and y are metres from site.center")
