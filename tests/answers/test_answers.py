"""Each pipeline still gives the stored answer to fixed readings.

These tests show that a change which should alter no answer has altered none. They do not show that
an answer is right. After a change that is meant to alter some, store those anew, and say why in
the commit:

    python tests/answers/test_answers.py [CASE ...]

A case is a mission in cases/. If it has no readings yet, that command simulates them first. Only
public names are used, so the command also runs against an earlier release.
"""

import csv
import json
import sys
from itertools import groupby
from pathlib import Path

import llvmlite.binding
import msgspec
import numba
import numpy as np
import pytest

import steering

CASES = Path(__file__).parent / "cases"
NAMES = sorted(file.stem for file in CASES.glob("*.toml"))
# On the kind of processor that stored an answer, each value must agree to within 1 %. Another kind
# rounds differently, which sends particles down other paths and changes which samples are drawn.
# That was seen to move a radius or a rate by up to 15 %, and the sparse parts of a map by more.
TOLERANCE = 0.01
TOLERANCE_ELSEWHERE = 0.3
PROCESSOR = numba.config.CPU_NAME or llvmlite.binding.get_host_cpu_name()
SOURCE_KEYS = "x", "y", "z", "radius_95", "amount", "rate_g_s", "rate_95"
EVENT_KEYS = *SOURCE_KEYS, "name", "start", "end", "trusted"
# The maps are sampled by weighing them with a bump of this radius, in metres, round each place.
PLACES = np.array([(5, -25), (5, -10), (-10, -35), (25, -25), (0, 30), (-45, 30)])
BUMP_RADIUS = 8.0


def load(name, *overrides):
    return steering.load_mission(CASES / f"{name}.toml", overrides)


def answer_live(name):
    """Feed an estimator the readings in two halves, and return its answer after each."""
    scenario = steering.build(load(name, "source=[]"), reduced=name != "exact")
    estimator = steering.Estimator(scenario)
    readings = read(CASES / f"{name}.csv", steering.Reading)
    winds = read(CASES / f"{name}.wind.csv", steering.Wind)
    middle = readings[len(readings) // 2].time
    answers = []
    for early, half in groupby(readings, lambda reading: reading.time < middle):
        estimator.add_wind([wind for wind in winds if (wind.time < middle) == early])
        estimator.add(list(half))
        answers.append(
            {
                "sources": [pick(source, SOURCE_KEYS) for source in estimator.sources()],
                "events": [pick(event, EVENT_KEYS) for event in estimator.events()],
                "trusted": estimator.trusted,
                "used": estimator.used,
                "goals": msgspec.to_builtins(estimator.goals()),
            }
        )
    maps = {
        "release": estimator.release(),
        "release_std": estimator.release_std(),
        "probability": estimator.probability(),
        "concentration": estimator.concentration(readings[-1].time),
    }
    return {"half": answers[0], "whole": answers[1], "maps": sample(maps, scenario.mesh.points)}


def answer_from_file(name):
    """Invert the file of readings, and return the answer."""
    winds = CASES / f"{name}.wind.csv"
    result = steering.invert(
        load(name, "source=[]"),
        CASES / f"{name}.csv",
        exact=name == "exact",
        wind=winds if winds.exists() else None,
    )
    summary = result.summary()
    maps = {"release": result.mean, "release_std": result.std, "probability": result.probability}
    return {
        "sources": [pick(source, SOURCE_KEYS) for source in result.sources],
        "events": [pick(event, EVENT_KEYS) for event in summary.get("events", [])],
        "trusted": result.trusted,
        "used": summary["readings"]["used"],
        "goals": summary["goals"],
        "maps": sample(maps, result.mesh.points),
    }


ROUTES = {"live": answer_live, "file": answer_from_file}


def read(path, record):
    """Return the rows of a table as records, or none if there is no such table."""
    if not path.exists():
        return []
    with path.open(newline="") as file:
        return msgspec.convert(list(csv.DictReader(file)), list[record], strict=False)


def pick(record, keys):
    fields = msgspec.to_builtins(record)
    return {key: fields.get(key) for key in keys}


def sample(maps, nodes):
    """Return the weighted mean of each nodal map round each of `PLACES`."""
    distances = np.linalg.norm(PLACES[:, None] - nodes, axis=2)
    weights = np.exp(-((distances / BUMP_RADIUS) ** 2) / 2)
    weights /= weights.sum(axis=1, keepdims=True)
    return {name: (weights @ values).tolist() for name, values in maps.items()}


def differences(new, old, tolerance, path="", scale=0.0):
    """Yield a line for each value of `new` that is not that of `old`.

    `tolerance` is a share of the value's `scale` or, if it has none, of the value itself.
    """
    if isinstance(old, dict):
        for key in old:
            own_scale = max(np.abs(old[key])) if path.endswith("maps") else scale_of(key, old)
            yield from differences(new.get(key), old[key], tolerance, f"{path}.{key}", own_scale)
    elif isinstance(old, list) and new is not None and len(new) == len(old):
        for index, pair in enumerate(zip(new, old, strict=True)):
            yield from differences(*pair, tolerance, f"{path}[{index}]", scale)
    elif isinstance(old, float) and new is not None:
        if not abs(new - old) <= tolerance * (scale or abs(old)):
            yield f"{path} is {new:.6g}, and was {old:.6g}"
    elif new != old:
        yield f"{path} is {new}, and was {old}"


def scale_of(key, record):
    """A place or a mean may be near zero, so it is judged by its stated uncertainty."""
    if key in ("x", "y", "z"):
        return record["radius_95"]
    return record["std"] if key == "mean" else 0.0


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("name", NAMES)
def test_the_answer_is_the_stored_one(name, route):
    stored = json.loads((CASES / f"{name}.json").read_text())
    tolerance = TOLERANCE
    if stored["processor"] != PROCESSOR:
        tolerance = TOLERANCE_ELSEWHERE
        del stored[route]["maps"]
        if route == "live" and not stored[route]["whole"]["sources"]:
            del stored[route]["whole"]["trusted"]  # The unseen share is at an all-clear's limit.
    changes = list(differences(ROUTES[route](name), stored[route], tolerance))
    assert not changes, "\n".join(changes)


def simulate_readings(name):
    steps = list(steering.fly(steering.build(load(name)), seed=1))
    readings = [reading for step in steps for reading in step.readings]
    write(CASES / f"{name}.csv", readings, ["sensor", "seq", "time", "x", "y", "z", "value"])
    winds = [wind for step in steps for wind in step.winds]
    if winds:
        columns = ["sensor", "seq", "time", "speed", "from_deg", "x", "y", "z"]
        write(CASES / f"{name}.wind.csv", winds, columns)


def write(path, records, columns):
    columns = [column for column in columns if getattr(records[0], column) is not None]
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for record in records:
            values = [getattr(record, column) for column in columns]
            writer.writerow(f"{v:.5g}" if isinstance(v, float) else v for v in values)


def store(name):
    if not (CASES / f"{name}.csv").exists():
        simulate_readings(name)
    answers = {"processor": PROCESSOR} | {route: answer(name) for route, answer in ROUTES.items()}
    rounded = json.loads(json.dumps(answers), parse_float=lambda text: float(f"{float(text):.6g}"))
    (CASES / f"{name}.json").write_text(json.dumps(rounded, indent=1) + "\n")


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        store(name)
        print(f"stored {name}")
