"""Locate sources with the defaults of `steering invert`, and count how often radius_95 holds them.

python benchmarks/field.py real FOLDER       the METEC and Prairie Grass files in FOLDER
python benchmarks/field.py parts FOLDER      spans of time, subsets of sensors, weakened signals
python benchmarks/field.py wrong FOLDER      the same files with a wind that is wrong
python benchmarks/field.py fence|arcs|none [--runs N] [--seed N]      simulated campaigns
"""

import argparse
import csv
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from campaigns import Campaign, arcs, fence

import steering

MISSION = """
site = { size = [200, 160] }
wind = { model = "readings" }
release = { kind = "steady" }
transport = { diffusivity = "fit" }
readings = { noise = "fit", background = "fit" }
"""
METHANE = ["transport.mixing_height=5", "readings.unit=ppm", "readings.molar_mass=16.04"]
PRAIRIE = [
    *("site.size=[1000, 1800]", "wind.model=uniform", "wind.speed=6.12", "wind.direction=181"),
    *("transport.mixing_height=5", "readings.unit=mg/m3"),
]
REAL = {  # the source, the keys, and the end of the release
    "metec_20220514004": ((-30.8, -18.8), METHANE, 14_400),
    "metec_20220514007": ((43.0, -16.3), METHANE, 28_799),
    "prairie_grass_run21": ((0.0, 0.0), PRAIRIE, 600),
}
Cases = Iterator[tuple[str, Campaign]]


def load(folder: Path, name: str) -> Campaign:
    table = np.genfromtxt(folder / f"{name}.csv", delimiter=",", names=True, dtype=None)
    return Campaign({key: table[key] for key in table.dtype.names}, *REAL[name][:2])


def select(campaign: Campaign, rows: np.ndarray) -> Campaign:
    return campaign._replace(columns={key: c[rows] for key, c in campaign.columns.items()})


def real(folder: Path) -> Cases:
    for name, (_, _, end) in REAL.items():
        whole = load(folder, name)
        yield name, select(whole, (whole.columns["time"] >= 0) & (whole.columns["time"] <= end))


def parts(folder: Path) -> Cases:
    for name, campaign in real(folder):
        times, sensor, x, y, value = list(campaign.columns.values())[:5]
        if not np.ptp(times):
            arc = np.round(np.hypot(x, y) / 50) * 50
            for low, high in (100, 800), (200, 800), (50, 200), (100, 400):
                yield f"{name} {low}-{high} m", select(campaign, (arc >= low) & (arc <= high))
            yield f"{name} a third", select(campaign, np.arange(len(x)) % 3 == 0)
            continue
        whole = load(folder, name)
        yield f"{name} all rows", whole
        yield f"{name} before", select(whole, whole.columns["time"] < -60)._replace(source=None)
        for hour in range(int(times.max() // 3600) + 1):
            yield f"{name} hour {hour}", select(campaign, times // 3600 == hour)
        names = np.unique(sensor)
        for some in names[::2], names[1::2], names[:4], names[4:]:
            yield f"{name} {'+'.join(some)}", select(campaign, np.isin(sensor, some))
        for factor in 10, 40:
            weak = campaign.columns | {"value": weakened(sensor, value, factor)}
            yield f"{name} / {factor}", campaign._replace(columns=weak)


def wrong(folder: Path) -> Cases:
    """Each should be warned of, unless it is located."""
    for name, campaign in real(folder):
        if (direction := campaign.columns.get("wind_from_deg")) is None:
            keys = [*campaign.keys, "wind.direction=1"]
            yield f"{name} reversed", campaign._replace(keys=keys)
            continue
        later = np.roll(direction, len(direction) // 3)
        for fault, wind in (
            ("reversed", direction + 180),
            ("turned", direction + 90),
            ("late", later),
        ):
            columns = campaign.columns | {"wind_from_deg": wind}
            yield f"{name} {fault}", campaign._replace(columns=columns)


def weakened(sensor: np.ndarray, value: np.ndarray, factor: float) -> np.ndarray:
    """The same drifting backgrounds under a smaller release."""
    from scipy.ndimage import percentile_filter

    base = np.zeros(len(value))
    for name in np.unique(sensor):
        base[sensor == name] = percentile_filter(value[sensor == name], 15, 41)
    excess = value - base
    return base + np.where(excess > 0.1, 0.1 + (excess - 0.1) / factor, excess)


def run(name: str, campaign: Campaign, folder: Path) -> tuple[int, float, float]:
    """The number of sources, and the first one's error and radius_95."""
    mission, readings = folder / "mission.toml", folder / "readings.csv"
    mission.write_text(MISSION)
    with readings.open("w", newline="") as file:
        csv.writer(file).writerows(
            [campaign.columns, *zip(*campaign.columns.values(), strict=True)]
        )
    start = time.process_time()
    result = steering.invert(steering.load_mission(mission, campaign.keys), readings)
    line = f"{name:34} {time.process_time() - start:4.1f} s, {len(result.sources)} found"
    error = radius = np.nan
    if result.sources and campaign.source:
        found = result.sources[0]
        error, radius = np.hypot(*np.subtract((found.x, found.y), campaign.source)), found.radius_95
        line += f", error {error:5.1f} m, radius_95 {radius:5.1f} m" + " MISSED" * int(
            error > radius
        )
        line += f", {found.rate_g_s:.3g} g/s" if found.rate_g_s else ""
    print(line, *(f"[{warning[:26]}]" for warning in result.warnings), flush=True)
    return len(result.sources), error, radius


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("suite", choices=["real", "parts", "wrong", "fence", "arcs", "none"])
    parser.add_argument("folder", nargs="?", type=Path, default=Path())
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    if from_files := {"real": real, "parts": parts, "wrong": wrong}.get(given.suite):
        cases = from_files(given.folder)
    else:
        make = {"fence": fence, "arcs": arcs, "none": lambda seed: fence(seed, False)}[given.suite]
        cases = (
            (f"{given.suite} {s}", make(s)) for s in range(given.seed, given.seed + given.runs)
        )
    with tempfile.TemporaryDirectory() as scratch:
        counts, errors, radii = np.array([run(*case, Path(scratch)) for case in cases]).T
    print(f"{len(counts)} runs: {sum(counts > 0)} with a source, {sum(counts > 1)} with more")
    if np.isfinite(errors).any():
        print(
            f"radius_95 held {sum(errors <= radii)} of {np.isfinite(errors).sum()}; medians: "
            f"error {np.nanmedian(errors):.1f} m, radius_95 {np.nanmedian(radii):.1f} m"
        )


if __name__ == "__main__":
    main()
