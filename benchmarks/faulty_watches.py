"""Seeded watches whose instruments fail at random: is any event or all-clear false?

    python -m benchmarks.faulty_watches [COUNT] [FIRST_SEED]

Eight sensors round a site read every 20 s for an hour. Half of the watches have a leak, whose
Gaussian plume in gusts shares no code with the model. Each has one or two faults. The readings come
as in a live mission, and both every estimate and the final result are judged.
"""

import json
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import steering
from steering.results.conclusion import conclude

MISSION = """
site = { size = [110, 110], resolution = 10 }
wind = { model = "readings" }
release = { kind = "intermittent" }
transport = { diffusivity = "fit", mixing_height = 5 }
readings = { start = 0, end = 3600, rate = 0.05, noise = "fit", gas = "methane" }
"""
PERIOD = 20.0
TIMES = np.arange(0, 3600 + PERIOD, PERIOD)
FENCE = 45 * np.exp(2j * np.pi * np.arange(8) / 8)
KINDS = (
    "silent", "blackout", "stuck", "stuck high", "zero", "step", "drift", "saturated", "clock",
    "vane",
)  # fmt: skip
NOTICE = 900.0  # s after which a leak, or a fault that lasts, must have ended an all-clear
FALSE_BEYOND = 25.0  # m outside its own radius, at which an event is not the leak's


@dataclass(frozen=True)
class Fault:
    kind: str
    sensor: int
    start: float
    end: float
    size: float = 1.0  # ppm for a step, ppm in 10 minutes for a drift; 6 minutes for a clock

    @property
    def instrument(self) -> str:
        return "vane" if self.kind == "vane" else f"s{self.sensor}"


@dataclass(frozen=True)
class Leak:
    place: complex
    start: float
    rate_g_s: float = 1.0


@cache
def scenario():
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "watch.toml"
        path.write_text(MISSION)
        return steering.build(steering.load_mission(path))


def draw(seed: int) -> tuple[Leak | None, list[Fault]]:
    random = np.random.default_rng([seed, 1])
    place = complex(*random.uniform(-18, 18, 2))
    leak = Leak(place, random.uniform(600, 2400), random.uniform(1, 2)) if seed % 2 else None
    faults = []
    for sensor in random.choice(len(FENCE), random.integers(1, 3), replace=False):
        start = random.uniform(400, 2600)
        end = start + random.choice([100, 300, 1000, np.inf])
        size = random.choice([-1, 1, 1]) * np.exp(random.uniform(np.log(0.3), np.log(3)))
        faults.append(Fault(str(random.choice(KINDS)), int(sensor), start, float(end), float(size)))
    return leak, faults


def ticks(leak: Leak | None, faults: list[Fault], seed: int = 0):
    """Yield each tick's time, winds and readings."""
    random = np.random.default_rng([seed, 2])
    toward = random.uniform(0, 2 * np.pi) + 0.7 * np.sin(TIMES / 70) + 0.3 * np.sin(TIMES / 400)
    toward += random.normal(0, 0.05, len(TIMES))
    speed = 3 + random.normal(0, 0.3, len(TIMES))
    values = 2 + random.normal(0, 0.05, 8) + random.normal(0, 0.02, (len(TIMES), 8))
    values += 0.05 * np.sin(TIMES[:, None] / 900 + random.uniform(0, 7, 8))
    if leak:
        along = (FENCE - leak.place) * np.exp(-1j * toward[:, None])
        width = 1 + 0.2 * np.maximum(along.real, 0)
        plume = np.exp(-((along.imag / width) ** 2) / 2) / (2.5 * width * speed[:, None] * 5)
        gusts = random.lognormal(-0.18, 0.6, values.shape)
        is_on = (along.real > 0) & (leak.start <= TIMES[:, None])
        values += 1500 * leak.rate_g_s * plume * gusts * is_on
    direction = (270 - np.degrees(toward)) % 360
    dated = np.tile(TIMES[:, None], 8)
    for fault in faults:
        _spoil(fault, values, dated, direction)
    for tick, time in enumerate(TIMES.tolist()):
        wind = steering.Wind("vane", tick, time, float(speed[tick]), float(direction[tick]))
        readings = [
            steering.Reading(f"s{n}", tick, float(dated[tick, n]), z.real, z.imag, round(value, 4))
            for n, (z, value) in enumerate(zip(FENCE.tolist(), values[tick].tolist(), strict=True))
            if np.isfinite(value)
        ]
        yield time, [wind], readings


def _spoil(fault: Fault, values, dated, direction) -> None:
    during = (fault.start <= TIMES) & (fault.end > TIMES)
    own = values[:, fault.sensor]
    match fault.kind:
        case "silent":
            own[during] = np.nan
        case "blackout":
            values[during] = np.nan
        case "stuck":
            own[during] = own[during][0]
        case "stuck high" | "zero" | "saturated":
            levels = {"stuck high": 2 + 5 * abs(fault.size), "zero": 0, "saturated": 100}
            own[during] = levels[fault.kind]
        case "step":
            own[during] += fault.size
        case "drift":
            own[during] += fault.size * (TIMES[during] - fault.start) / 600
        case "clock":
            dated[during, fault.sensor] += 3600 * fault.size / 10
        case "vane":
            direction[during] = (direction[during][0] + 40 * fault.size) % 360


def watch(leak: Leak | None, faults: list[Fault], seed: int = 0):
    """Return the estimate and the events after each tick, and the final result."""
    estimator = steering.Estimator(scenario())
    history, winds, readings = [], [], []
    for time, new_winds, new_readings in ticks(leak, faults, seed):
        estimator.add_wind(new_winds)
        estimator.add(new_readings, refit=False)
        estimator.limit_time(time + PERIOD)
        events = estimator.events()
        history.append((estimator.estimate(), events))
        winds += new_winds
        readings += new_readings
    return history, conclude(scenario(), readings, winds, informed=estimator)


def judge(seed: int) -> Counter:
    """Return what went right and wrong in one watch. Each count is 0 or 1, but those of faults."""
    leak, faults = draw(seed)
    history, result = watch(leak, faults, seed)

    def is_false(event) -> bool:
        if leak is None or (event.end is not None and event.end < leak.start):
            return True
        return abs(complex(event.x, event.y) - leak.place) > event.radius_95 + FALSE_BEYOND

    def any_false(events) -> bool:
        return any(event.trusted and not event.off_site and is_false(event) for event in events)

    clear_at = [estimate.time for estimate, _ in history if estimate.verdict == "clear"]
    blackouts = [(f.start + 10 * PERIOD, f.end) for f in faults if f.kind == "blackout"]
    never_clear = [*blackouts, *([(leak.start + NOTICE, np.inf)] if leak else [])]
    long_faults = [fault for fault in faults if fault.end - fault.start >= NOTICE]
    faulty = {f.instrument for f in faults} | {f"s{n}" for n in range(8) if blackouts}
    named = {name for name, found in result.faults.items() if found}
    return Counter(
        {
            "watches": 1,
            "trusted false event, live": any(any_false(events) for _, events in history),
            "trusted false event, final": any_false(result.ledger.events),
            "false clear, live": any(a <= t < b for t in clear_at for a, b in never_clear),
            "false clear, final": bool(leak) and result.verdict == "clear",
            "leaks": bool(leak),
            "leaks found": any(not is_false(event) for event in result.ledger.on_site),
            "leaks found and trusted": bool(leak) and result.verdict == "leak" and result.trusted,
            "clean sites": not leak,
            "clean sites called clear": not leak and result.verdict == "clear",
            "clean sites with an untrusted event": not leak and result.verdict == "leak",
            "long faults": len(long_faults),
            "long faults named": sum(fault.instrument in named for fault in long_faults),
            "sound instruments named": len(named - faulty),
        }
    )


def main(count: int = 200, first: int = 0) -> None:
    total: Counter = Counter()
    for seed in range(first, first + count):
        counts = judge(seed)
        total.update({name: int(number) for name, number in counts.items()})
        wrong = [name for name in counts if counts[name] and ("false" in name or "sound" in name)]
        if counts["long faults named"] < counts["long faults"]:
            wrong.append("a long fault is not named")
        if wrong:
            print(f"seed {seed}: {', '.join(wrong)}", *draw(seed), flush=True)
    print(json.dumps(total, indent=1))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
