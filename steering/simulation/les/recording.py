"""A run of the simulation, written as the folder that `compare --recordings` reads."""

import json
import math
import re
import time
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import msgspec
import netCDF4
import numpy as np

from steering._types import Array
from steering.errors import SteeringError
from steering.mission.units import grams_per_cubic_metre
from steering.physics.compiled import compiled
from steering.physics.netcdf import write_wind
from steering.physics.stepper import core_count
from steering.simulation.les.grid import HALO, Grid, Team
from steering.simulation.les.setup import Ring, Setup
from steering.simulation.les.simulation import Simulation
from steering.site.frame import Frame

FORMAT = 1
INDEX = "truth.json"
_FLOOR = 1e-6  # s/m³: less is written as 0. It is 0.0015 ppm of methane from a leak of 1 g/s.
_DROPPED_BITS = 19  # of a float's 23. The error is then at most 3 %, and the files pack well.
_MEAN_WIND_EVERY = 5  # s


def record(
    setup: Setup,
    folder: Path,
    progress: Callable[[int, int], None] | None = None,
    threads: int | None = None,
) -> dict[str, Any]:
    """Simulate a setup into a folder, and return what `steering record --json` prints of it.

    `progress` gets the simulated seconds so far, and their total. The index is written last, so a
    folder that has one is whole.
    """
    began = time.monotonic()
    with closing(Team(threads or core_count())) as team:
        simulation = Simulation(setup, team)
        try:
            _clear(folder)
            _run(simulation, folder, progress or (lambda done, total: None))
            _write_site(setup, folder / "site.geojson")
            _write_index(setup, folder / INDEX)
        except (OSError, RuntimeError) as error:  # NetCDF reports a full disk as the latter
            cause = getattr(error, "strerror", None) or error
            raise SteeringError(f"{folder}: cannot be written: {cause}") from None
    grid = simulation.grid
    balance = (simulation.held() + simulation.escaped) / (setup.lead + setup.seconds)
    return {
        "folder": str(folder),
        "leaks": len(setup.leaks),
        "masts": len(setup.masts),
        "seconds": setup.seconds,
        "simulated_s": setup.spin_up + setup.lead + setup.seconds,
        "took_s": round(time.monotonic() - began, 1),
        "cells": [grid.nx, grid.ny, grid.nz],
        "steps": simulation.steps,
        "mass_error": float(np.abs(balance - 1).max(initial=0)),
        "bytes": sum(path.stat().st_size for path in _own_files(folder)),
    }


def _own_files(folder: Path) -> list[Path]:
    """The files of a recording that are in a folder, the index first."""
    pattern = r"truth\.json|site\.geojson|mean_wind\.nc|wind\d*\.csv|leak\d+\.nc"
    found = [path for path in folder.iterdir() if re.fullmatch(pattern, path.name)]
    return sorted(found, key=lambda path: path.name != INDEX)


def _clear(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for path in _own_files(folder):
        path.unlink()


def _run(simulation: Simulation, folder: Path, progress: Callable[[int, int], None]) -> None:
    setup = simulation.setup
    window = _Window(setup, simulation.grid)
    first = simulation.time
    end = setup.start + setup.seconds
    winds = {}
    wind_sum = np.zeros((3, *window.values.shape))
    wind_count = 0
    ppm = 1 / (grams_per_cubic_metre("ppm", setup.molar_mass) or math.nan)
    with ExitStack() as stack:
        files = [
            stack.enter_context(_gas_file(folder / f"leak{number}.nc", setup, window))
            for number in range(len(setup.leaks))
        ]
        while True:
            second = simulation.time - setup.start
            if second >= -setup.lead:
                winds[simulation.time] = simulation.mast_winds()
            if second >= 0:
                for file, leak, field in zip(files, setup.leaks, simulation.gas, strict=True):
                    file["concentration"][second] = window.rounded(field, ppm * leak.rate_g_s)
            if second >= 0 and second % _MEAN_WIND_EVERY == 0:
                wind_sum += simulation.flow.at_centres()[:, *window.slices]
                wind_count += 1
            progress(simulation.time - first, end - first)
            if simulation.time == end:
                break
            simulation.advance()
    frame = Frame(*setup.center) if setup.center else None
    write_wind(folder / "mean_wind.nc", window.axes, wind_sum / wind_count, frame)
    for number in range(len(setup.masts)):
        series = {when: at_masts[number] for when, at_masts in winds.items()}
        _write_mast(series, folder / _mast_file(number))


class _Window:
    """The cells that are recorded: those of the site, up to the setup's top."""

    def __init__(self, setup: Setup, grid: Grid) -> None:
        self._grid = grid
        levels = slice(0, int(np.searchsorted(grid.faces, setup.top - 1e-6)))
        columns, rows = (
            _span(np.abs(axis) < (length + grid.cell) / 2 - 1e-6)
            for axis, length in zip((grid.x, grid.y), setup.size, strict=True)
        )
        self.slices = levels, rows, columns
        self.axes = grid.z[levels], grid.y[rows], grid.x[columns]
        self.values = np.zeros([len(axis) for axis in self.axes], np.float32)

    def rounded(self, field: Array, scale: float) -> Array:
        """A field's values times a scale, with few digits. The next call overwrites them."""
        _, rows, columns = self.slices
        _round(self._grid.boxed(field), rows.start + HALO, columns.start + HALO, scale, self.values)
        return self.values


def _span(inside: Array) -> slice:
    indices = np.flatnonzero(inside)
    return slice(int(indices[0]), int(indices[-1]) + 1)


@compiled
def _round(boxed: Array, row: int, column: int, scale: float, out: Array) -> None:
    for k in range(out.shape[0]):
        for j in range(out.shape[1]):
            values = boxed[k + 1, row + j, column:]
            for i in range(out.shape[2]):
                out[k, j, i] = values[i] * scale if values[i] > _FLOOR else 0
    bits = out.reshape(-1).view(np.uint32)
    for n in range(len(bits)):
        bits[n] = (bits[n] + (1 << _DROPPED_BITS - 1)) >> _DROPPED_BITS << _DROPPED_BITS


def _gas_file(path: Path, setup: Setup, window: _Window) -> Any:
    """An open CF NetCDF file, in which each second is one chunk."""
    file = netCDF4.Dataset(path.resolve(), "w")
    file.Conventions = "CF-1.8"
    file.source = "steering record"
    times = setup.start + np.arange(setup.seconds + 1)
    names = "time", "z", "y", "x"
    for name, values in zip(names, (times, *window.axes), strict=True):
        file.createDimension(name, len(values))
        axis = file.createVariable(name, "f8", name)
        axis[:] = values
        axis.units = "s" if name == "time" else "m"
        axis.axis = name[0].upper()
    file["z"].positive = "up"
    chunk = (1, *window.values.shape)
    gas = file.createVariable(
        "concentration", "f4", names, zlib=True, complevel=1, shuffle=False, chunksizes=chunk
    )
    gas.units = "ppm"
    gas.set_var_chunk_cache(size=window.values.nbytes)  # dozens of files are open at once
    return file


def _mast_file(number: int) -> str:
    return f"wind{number or ''}.csv"


def _write_mast(winds: dict[int, complex], path: Path) -> None:
    lines = ["time,wind_speed,wind_from_deg"]
    for when, wind in winds.items():
        from_deg = math.degrees(math.atan2(-wind.real, -wind.imag)) % 360
        lines.append(f"{when},{abs(wind):.2f},{from_deg:.1f}")
    path.write_text("\n".join(lines) + "\n")


def _write_site(setup: Setup, path: Path) -> None:
    """The map in degrees. A site without a place on the globe keeps its mission's own map."""
    if not (setup.center and setup.buildings):
        return
    frame = Frame(*setup.center)

    def degrees(ring: Ring) -> list[list[float]]:
        lat, lon = frame.to_geographic(*np.transpose(ring))
        return np.column_stack([lon, lat]).round(8).tolist()

    features = [
        {
            "type": "Feature",
            "properties": {"building": "yes", "height": building.height},
            "geometry": {
                "type": "Polygon",
                "coordinates": [degrees(ring) for ring in (building.outline, *building.holes)],
            },
        }
        for building in setup.buildings
    ]
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def _write_index(setup: Setup, path: Path) -> None:
    index = {
        "format": FORMAT,
        "center": setup.center and {"lat": setup.center[0], "lon": setup.center[1]},
        "size": setup.size,
        "heat_w_m2": setup.weather.heat_w_m2,
        "mast": setup.masts[0] if setup.masts else None,
        "masts": [{"at": at, "file": _mast_file(number)} for number, at in enumerate(setup.masts)],
        "leaks": setup.leaks,
        "setup": setup,
    }
    partial = path.with_suffix(".part")
    partial.write_bytes(msgspec.json.encode(index) + b"\n")
    partial.replace(path)
