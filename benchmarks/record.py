"""The large-eddy simulation of `steering record` against measurements, and its speed.

python benchmarks/record.py tunnel FOLDER [CELL]   with wind.csv and gas.csv of AIJ's case H
python benchmarks/record.py prairie FOLDER [RUNS]  with truth.csv and runNN.csv of Prairie Grass
python benchmarks/record.py meander FILE           a CSV with a measured wind for each minute
python benchmarks/record.py speed [THREADS]        the bundled plant on 360 m, with 24 leaks
"""

import math
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from msgspec.structs import replace
from scipy.interpolate import RegularGridInterpolator

import steering
from steering.mission.units import grams_per_cubic_metre
from steering.simulation.les import Building, Leak, Setup, Weather, record, setup_from_mission
from steering.simulation.les.flow import KARMAN
from steering.simulation.les.grid import Team
from steering.simulation.les.simulation import Simulation
from steering.simulation.les.weather import BUOYANCY_PER_WATT, Wind

TUNNEL_SPEED = 3.23  # m/s at the block's height of 20 m
TUNNEL_SHIFT = np.array([-5.0, 0, 0])  # from the tunnel's coordinates to the site's


def means(setup: Setup) -> tuple[Simulation, np.ndarray, np.ndarray]:
    """Run a setup, and return the mean east wind and the mean gas of its first leak, in g/m³."""
    with closing(Team()) as team:
        simulation = Simulation(setup, team)
        while simulation.time < setup.start:
            simulation.advance()
        wind = gas = 0.0
        for _ in range(setup.seconds):
            simulation.advance()
            wind += simulation.grid.inner(simulation.flow.velocity[0]).astype(float)
            gas += simulation.grid.inner(simulation.gas[0]).astype(float)
    wind = (wind + np.roll(wind, -1, axis=2)) / 2
    return simulation, wind / setup.seconds, gas * setup.leaks[0].rate_g_s / setup.seconds


def sample(simulation: Simulation, values: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Interpolate between the cells of air. A point that has none round it gets 0."""
    grid = simulation.grid
    inside = np.maximum(points, [-np.inf, -np.inf, grid.z[0]])[:, ::-1]
    total, weight = (
        RegularGridInterpolator((grid.z, grid.y, grid.x), each)(inside)
        for each in (values * grid.is_air, 1.0 * grid.is_air)
    )
    return total / np.maximum(weight, 1e-9)


def within_two(ratio: np.ndarray) -> str:
    return f"{np.mean((ratio >= 0.5) & (ratio <= 2)):.0%} of {len(ratio)}"


def tunnel(folder: str, cell: str = "1.25", seed: str = "0") -> None:
    """The roughness upwind gives the measured exponent at 10 m. The floor nearby is smooth."""
    x = TUNNEL_SHIFT[0]
    setup = Setup(
        size=(80, 60),
        weather=Weather(TUNNEL_SPEED, 270, height=20, meander_deg=0),
        buildings=(Building(((x - 10, -5), (x, -5), (x, 5), (x - 10, 5)), 20),),
        leaks=(Leak((x + 5, 0, 0), 68.0),),
        roughness=10 * math.exp(-1 / 0.27),
        own_roughness=0.01,
        sides="inflow",
        cell=float(cell),
        top=22,
        lid=80,
        spin_up=30,
        lead=70,
        seconds=500,
        seed=int(seed),
    )
    simulation, wind, gas = means(setup)
    winds, gases = (
        np.genfromtxt(Path(folder) / name, delimiter=",", skip_header=1)
        for name in ("wind.csv", "gas.csv")
    )
    winds = winds[np.isfinite(winds[:, 3])]
    made = sample(simulation, wind, winds[:, :3] + TUNNEL_SHIFT)
    error = np.sqrt(np.mean((made - winds[:, 3]) ** 2)) / TUNNEL_SPEED
    reverse = winds[:, 3] < 0
    print(f"wind: RMSE {error:.3f} at {len(made)} points")
    print(f"  reverse flow at {sum(made[reverse] < 0)} of its {sum(reverse)} points", end="")
    print(f", and wrongly at {sum(made[~reverse] < 0)}")
    gases = gases[gases[:, 3] > 0.01 * np.quantile(gases[:, 3], 0.9)]
    ppm = sample(simulation, gas, gases[:, :3] + TUNNEL_SHIFT) / grams_per_cubic_metre("ppm", 28.05)
    ratio = ppm / gases[:, 3]
    print(f"gas: within a factor of 2 at {within_two(ratio)}, median ratio {np.median(ratio):.2f}")


def prairie(folder: str, runs: str = "17,25", layer: str = "3") -> None:
    """By default a stable run and a very unstable one. Any with an Obukhov length will do."""
    truths = np.genfromtxt(Path(folder) / "truth.csv", delimiter=",", names=True)
    print("run  L (m)  arc (m)  across the arc, simulated / measured: integral, width, peak")
    for run in map(int, runs.split(",")):
        (truth,) = truths[truths["run"] == run]
        setup = prairie_setup(truth, float(layer))
        simulation, _, gas = means(setup)
        table = np.genfromtxt(Path(folder) / f"run{run:02}.csv", delimiter=",", skip_header=1)
        offsets = table[:, 2] - truth["x"] + 1j * (table[:, 3] - truth["y"])
        downwind = -1j * np.exp(-1j * np.radians(truth["wind_from_deg"]))
        for radius in (50, 100, 200):
            on_arc = np.abs(np.abs(offsets) - radius) < 5
            measured = along_arc(np.angle(offsets[on_arc] / downwind), table[on_arc, 5] / 1000)
            angles = np.radians(np.arange(-90, 91.0))
            x = setup.leaks[0].at[0] + radius * np.cos(angles)
            points = np.column_stack([x, radius * np.sin(angles), np.full_like(x, 1.5)])
            inside = np.abs(points[:, 1]) < simulation.grid.y[-1]
            made = along_arc(angles[inside], sample(simulation, gas, points[inside]))
            ratios = "  ".join(f"{ratio:.2f}" for ratio in made / measured)
            print(f"{run:3}  {truth['L']:5.0f}  {radius:7}  {ratios}", flush=True)


def prairie_setup(truth: np.void, layer: float) -> Setup:
    """The wind blows east. It meanders by as much of σθ as a σv of 1.9 u* does not explain."""
    speed = truth["wind_speed_2m"]
    eddies = math.degrees(1.9 * truth["ustar"] / speed)
    meander = math.sqrt(max(truth["sigma_theta"] ** 2 - eddies**2, 0))
    heat = -(truth["ustar"] ** 3) / (KARMAN * truth["L"] * BUOYANCY_PER_WATT)
    return Setup(
        size=(240, 240),
        weather=Weather(speed, 270, height=2, meander_deg=meander, heat_w_m2=heat),
        leaks=(Leak((-100, 0, truth["z"]), truth["rate_g_s"]),),
        roughness=0.006,
        layer=layer,
        top=3 * layer,
        seconds=600,
    )


def along_arc(angles: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the integral over the angle, the standard deviation of the angle, and the peak."""
    order = np.argsort(angles)
    angles = angles[order]
    values = np.nan_to_num(values[order])
    total = np.trapezoid(values, angles)
    middle = np.trapezoid(values * angles, angles) / total
    variance = np.trapezoid(values * (angles - middle) ** 2, angles) / total
    return np.array([total, math.sqrt(variance), values.max()])


def meander(path: str) -> None:
    """The standard deviation of the wind's turn over some minutes, in winds over 2 m/s."""
    table = np.genfromtxt(path, delimiter=",", names=True)
    table = table[np.unique(table["time"], return_index=True)[1]]
    speeds = np.where(table["wind_speed"] > 2, table["wind_speed"], np.nan)
    measured = speeds * np.exp(1j * np.radians(table["wind_from_deg"]))
    setup = Setup(size=(1, 1), weather=Weather(3, 0), seconds=600_000)
    wind = Wind(setup, np.random.default_rng(0))
    made = np.array([wind(second) for second in range(0, setup.seconds, 10)])
    made = made.reshape(-1, 6).mean(axis=1)  # the measured winds are means of a minute
    for minutes in (1, 2, 5, 10):
        turns = (each[minutes:] * each[:-minutes].conj() for each in (made, measured))
        simulated, real = (np.nanstd(np.angle(each, deg=True)) for each in turns)
        print(f"in {minutes} min: simulated {simulated:.0f}°, measured {real:.0f}°")


def speed(threads: str = "1", seconds: str = "300", spin_up: str = "240") -> None:
    keys = ["site.size=[360, 360]", f"readings.end={seconds}"]
    setup = setup_from_mission(steering.load_mission("plant", keys))
    setup = replace(setup, spin_up=int(spin_up))
    clocks = []

    def note(done: int, total: int) -> None:
        clocks.append((time.perf_counter(), time.process_time()))

    with tempfile.TemporaryDirectory() as folder:
        print(record(setup, Path(folder), note, int(threads)))
    for name, first in {"in all": 2, "while recording": -setup.seconds}.items():
        wall, cpu = np.diff(clocks[first:], axis=0).mean(axis=0)
        print(f"a simulated second {name}: {wall:.3f} s on the clock, {cpu:.3f} s of CPU")


if __name__ == "__main__":
    {"tunnel": tunnel, "prairie": prairie, "meander": meander, "speed": speed}[sys.argv[1]](
        *sys.argv[2:]
    )
    print(f"CPU time: {time.process_time():.0f} s")
