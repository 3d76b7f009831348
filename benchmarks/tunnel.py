"""The wind, the gas and the source of a block in a wind tunnel, against what was measured.

python benchmarks/tunnel.py FOLDER      with site.geojson, wind.csv and gas.csv of AIJ's case H
"""

import sys
import tempfile
from pathlib import Path

import netCDF4
import numpy as np
from scipy.interpolate import RegularGridInterpolator

import steering
from steering.inference.sources.search import grams_a_second
from steering.mission.offline.build import export_wind
from steering.sensors.probes import Probes

SPEED, SOURCE, RATE = 3.23, (5.0, 0.0), 68.0
MISSION = """
wind = {{ speed = 3.23, direction = 270, height = 20.0 }}
transport = {{ dimensions = 3 }}
release = {{ kind = "steady" }}
readings = {{ gas = "ethylene", noise = "fit" }}
[site]
map = '{map}'
center = {{ lat = 35.46, lon = 139.33 }}
size = [100, 60]
resolution = 1.0
"""


def wind(twin, table: np.ndarray, scratch: Path) -> None:
    export_wind(twin, scratch / "wind.nc")
    with netCDF4.Dataset(scratch / "wind.nc") as file:
        axes, east = [np.array(file[axis][:]) for axis in "zyx"], np.array(file["u"][:])
    table = table[np.isfinite(table[:, 3])]
    made = RegularGridInterpolator(axes, east, bounds_error=False, fill_value=None)(table[:, 2::-1])
    error, reverse = np.sqrt(np.mean((made - table[:, 3]) ** 2)) / SPEED, table[:, 3] < 0
    print(
        f"wind: RMSE {error:.3f}, reverse flow at {sum(made[reverse] < 0)} of {sum(reverse)} points"
    )


def gas(scenario, table: np.ndarray) -> None:
    """By the rows that the locator uses."""
    table = table[table[:, 3] > 0.01 * np.quantile(table[:, 3], 0.9)]
    search, none = steering.Estimator(scenario).search, np.zeros(len(table))
    probes = Probes(none, table[:, :3], table[:, :3], none + 0j, none)
    made = search.plumes.responses(probes)(np.array([[*SOURCE, 0, 0]]), search.air)[0]
    ratio = made * RATE / grams_a_second(scenario.blind()) / table[:, 3]
    print(
        f"gas: within a factor of 2 at {np.mean((ratio > 0.5) & (ratio < 2)):.0%} of {len(ratio)}"
    )


def locate(mission, name: str, table: np.ndarray, scratch: Path) -> None:
    np.savetxt(scratch / "gas.csv", table, delimiter=",", header="x,y,z,value", comments="")
    result = steering.invert(mission, scratch / "gas.csv")
    for source in result.sources:
        error = np.hypot(source.x - SOURCE[0], source.y - SOURCE[1])
        print(
            f"{name}: error {error:.1f} m, radius_95 {source.radius_95:.1f} m, "
            f"{source.rate_g_s:.0f} g/s of {RATE:g}, trusted {result.trusted}"
        )


def main(folder: Path) -> None:
    winds, gases = (
        np.genfromtxt(folder / name, delimiter=",", skip_header=1)
        for name in ("wind.csv", "gas.csv")
    )
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        (scratch / "tunnel.toml").write_text(
            MISSION.format(map=(folder / "site.geojson").resolve())
        )
        mission = steering.load_mission(scratch / "tunnel.toml", sys.argv[2:])
        scenario = steering.build(mission)
        wind(scenario.blind(), winds, scratch)
        gas(scenario, gases)
        locate(mission, "all readings", gases, scratch)
        locate(mission, "those at 10 m", gases[gases[:, 2] == 10], scratch)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
