"""The sets that need no recording: measurements in ../shared/data, and simulated campaigns."""

import csv
import math
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

import netCDF4
import numpy as np
from msgspec.structs import replace
from scipy.interpolate import RegularGridInterpolator

import steering
from benchmarks.validation import campaigns
from benchmarks.validation.corpus import SHARED
from benchmarks.validation.store import Run
from steering.mission.offline.build import export_wind
from steering.records import Event
from steering.runtime.trials import draw_truth, published
from steering.simulation.grading import FALSE_BEYOND, Answer, Leak, true_leaks

DATA = SHARED / "data"
Keys = tuple[str, ...]
Columns = dict[str, np.ndarray]

_FIELD = """
site = { size = [200, 160] }
wind = { model = "readings" }
release = { kind = "steady" }
transport = { diffusivity = "fit" }
readings = { noise = "fit", background = "fit" }
"""
_METHANE = "transport.mixing_height=5", "readings.gas=methane"
_METEC = {  # each release's leak, and when it ended
    "20220514004": (Leak(-30.8, -18.8, rate_g_s=1.48), 14_400),
    "20220514007": (Leak(43.0, -16.3, rate_g_s=0.26), 28_799),
}
_UNLOGGED = 145_279, 217_868, (39, -23)  # from when to when, and where: see the data's README
_TUNNEL = """
site = { center = { lat = 35.46, lon = 139.33 }, size = [100, 60], resolution = 1.0 }
wind = { speed = 3.23, direction = 270, height = 20.0 }
transport = { dimensions = 3 }
release = { kind = "steady" }
readings = { gas = "ethylene", noise = "fit" }
"""
_SEEDS = [str(seed) for seed in range(200, 220)]


class Set(NamedTuple):
    title: str
    members: Callable[[], Sequence[str]]
    run: Callable[[str, Keys], list[Run]]  # one member, with overrides
    measured: bool = True  # it needs ../shared/data


def _prairie_runs(with_air: bool) -> list[str]:
    """Return the runs or, `with_air`, those whose Obukhov length is known."""
    return [row["run"] for row in _rows("prairie_grass/truth.csv") if row["L"] or not with_air]


def _prairie(with_air: bool, run: str, overrides: Keys) -> list[Run]:
    [row] = [row for row in _rows("prairie_grass/truth.csv") if row["run"] == run]
    air = [
        "site.roughness=0.006",
        f"wind.stability={row['L']}",
        f"wind.sigma_theta={row['sigma_theta']}",
    ]
    folder = DATA / "prairie_grass"
    mission = steering.load_mission(folder / "mission.toml", [*air * with_air, *overrides])
    result = steering.invert(mission, folder / f"run{int(run):02}.csv")
    leak = Leak(*(float(row[key]) for key in ("x", "y", "z", "rate_g_s")))
    return [_run(f"run {run}", [leak], result)]


def _metec_days(keys: Keys, _: str, overrides: Keys) -> list[Run]:
    """Set each logged release against the event that overlaps it longest."""
    mission = _mission(_FIELD, ["release.kind=intermittent", *keys, *overrides])
    ledger = steering.invert(mission, DATA / "field/metec_days.csv").ledger
    events = [replace(e, end=ledger.now) if e.end is None else e for e in ledger.on_site]
    runs = []
    logged = []
    for row in _rows("field/metec_days_releases.csv"):
        start, end, x, y, rate = map(float, row.values())
        logged.append((start, end, (x, y)))
        overlaps = [_overlap(event, start, end) for event in events]
        answer = Answer(end, [], False)
        if max(overlaps, default=0) > 0:
            event = events[int(np.argmax(overlaps))]
            answer = Answer(end, [event.source], event.trusted)
        runs.append(Run(f"from {start:.0f} s", [Leak(x, y, rate_g_s=rate)], answer))
    false = [e for e in events if not any(_explains(*each, e) for each in [*logged, _UNLOGGED])]
    trusted = sum(event.trusted for event in false)
    note = f"{len(false)} of {len(events)} events are false, and {trusted} of those trusted"
    return [*runs[:-1], replace(runs[-1], note=note)]


def _overlap(event: Event, start: float, end: float) -> float:
    return min(end, event.end) - max(start, event.start)


def _explains(start: float, end: float, place: tuple[float, float], event: Event) -> bool:
    near = math.dist(place, (event.x, event.y)) <= max(FALSE_BEYOND, event.radius_95)
    return near and _overlap(event, start, end) >= 0


def _metec(member: str, overrides: Keys) -> list[Run]:
    """Invert one release. Its name may be followed by a fault of the wind."""
    name, _, fault = member.partition("-")
    leak, end = _METEC[name]
    table = np.genfromtxt(DATA / f"field/metec_{name}.csv", delimiter=",", names=True, dtype=None)
    table = table[(table["time"] >= 0) & (table["time"] <= end)]
    columns = {key: table[key] for key in table.dtype.names}
    direction = columns["wind_from_deg"]
    columns["wind_from_deg"] = {
        "": direction,
        "reversed": (direction + 180) % 360,
        "turned": (direction + 90) % 360,
        "late": np.roll(direction, len(direction) // 3),
    }[fault]
    return [_run(member, [leak], _invert(_mission(_FIELD, [*_METHANE, *overrides]), columns))]


def _tunnel(height: float | None, member: str, overrides: Keys) -> list[Run]:
    """Invert the readings at one height or, with the wind's error as a note, all of them."""
    folder = DATA / "tunnel_block"
    mission = _mission(_TUNNEL, [f"site.map={folder / 'site.geojson'}", *overrides])
    gas = np.genfromtxt(folder / "gas.csv", delimiter=",", skip_header=1)
    gas = gas[gas[:, 2] == height] if height else gas
    result = _invert(mission, dict(zip(["x", "y", "z", "value"], gas.T, strict=True)))
    note = "" if height else _tunnel_wind(mission)
    return [_run(member, [Leak(5.0, 0.0, 0.0, 68.0)], result, note)]


def _tunnel_wind(mission: steering.Mission) -> str:
    table = np.genfromtxt(DATA / "tunnel_block/wind.csv", delimiter=",", skip_header=1)
    table = table[np.isfinite(table[:, 3])]
    with tempfile.TemporaryDirectory() as scratch:
        export_wind(steering.build(mission).blind(), Path(scratch, "wind.nc"))
        with netCDF4.Dataset(Path(scratch, "wind.nc")) as file:
            axes = [np.array(file[axis][:]) for axis in "zyx"]
            east = np.array(file["u"][:])
    made = RegularGridInterpolator(axes, east, bounds_error=False, fill_value=None)(table[:, 2::-1])
    error = np.sqrt(np.mean((made - table[:, 3]) ** 2)) / mission.wind.speed
    reverse = table[:, 3] < 0
    found = np.sum(made[reverse] < 0)
    return f"wind RMSE {error:.3f} of the free wind; reverse flow at {found} of {reverse.sum()}"


def _campaign(make: Callable[[int], campaigns.Campaign], seed: str, overrides: Keys) -> list[Run]:
    campaign = make(int(seed))
    result = _invert(_mission(_FIELD, [*campaign.keys, *overrides]), campaign.columns)
    return [_run(f"seed {seed}", [Leak(*campaign.source)] if campaign.source else [], result)]


def _plane(seed: str, overrides: Keys) -> list[Run]:
    """Fly the bundled mission `leak` against a random source, as `steering compare` does."""
    scenario = steering.build(steering.load_mission("leak", overrides))
    truth = draw_truth(scenario, 0, int(seed), 1)
    *in_flight, final = map(published, steering.fly(scenario, truth.seed, truth))
    return [Run(f"seed {seed}", true_leaks(truth), final, in_flight)]


def _rows(name: str) -> list[dict[str, str]]:
    with (DATA / name).open() as file:
        return list(csv.DictReader(file))


def _mission(text: str, overrides: Sequence[str]) -> steering.Mission:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "mission.toml")
        path.write_text(text)
        return steering.load_mission(path, overrides)


def _invert(mission: steering.Mission, columns: Columns) -> steering.Result:
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "readings.csv")
        with path.open("w", newline="") as file:
            csv.writer(file).writerows([columns, *zip(*columns.values(), strict=True)])
        return steering.invert(mission, path)


def _run(name: str, leaks: list[Leak], result: steering.Result, note: str = "") -> Run:
    answer = Answer(0.0, result.sources, result.trusted)
    return Run(name, leaks, answer, summary=result.summary(), note=note)


SETS = {
    "prairie": Set(
        "Prairie Grass, given the mean wind",
        partial(_prairie_runs, False),
        partial(_prairie, False),
    ),
    "prairie-air": Set(
        "Prairie Grass, given the air too", partial(_prairie_runs, True), partial(_prairie, True)
    ),
    "metec-days": Set(
        "METEC, 83 hours on watch",
        lambda: ["days"],
        partial(_metec_days, ("transport={dimensions=3}", "readings.gas=methane")),
    ),
    "tunnel": Set("Wind tunnel, all readings", lambda: ["all"], partial(_tunnel, None)),
    "tunnel-10m": Set("Wind tunnel, readings at 10 m", lambda: ["10m"], partial(_tunnel, 10)),
    "metec-days-plane": Set(
        "In the plane: METEC on watch", lambda: ["days"], partial(_metec_days, _METHANE)
    ),
    "metec": Set("In the plane: single METEC releases", lambda: list(_METEC), _metec),
    "metec-wrong-wind": Set(
        "In the plane: those with a wrong wind",
        lambda: [f"{name}-{fault}" for name in _METEC for fault in ("reversed", "turned", "late")],
        _metec,
    ),
    "fence": Set(
        "In the plane: simulated fence", lambda: _SEEDS, partial(_campaign, campaigns.fence), False
    ),
    "fence-clean": Set(
        "In the plane: the fence in clean air",
        lambda: _SEEDS,
        partial(_campaign, partial(campaigns.fence, releases=False)),
        False,
    ),
    "arcs": Set(
        "In the plane: simulated arcs", lambda: _SEEDS, partial(_campaign, campaigns.arcs), False
    ),
    "plane": Set("In the plane: flights in its own world", lambda: _SEEDS, _plane, False),
}
