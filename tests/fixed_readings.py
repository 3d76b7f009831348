"""The small missions and the fixed readings of tests/answers, for tests of the parts."""

import csv
from functools import cache
from pathlib import Path

import msgspec

import steering

CASES = Path(__file__).parent / "answers" / "cases"


@cache
def scenario(name, *overrides):
    mission = steering.load_mission(CASES / f"{name}.toml", ["source=[]", *overrides])
    return steering.build(mission, reduced=name != "exact")


def readings(name):
    return _read(CASES / f"{name}.csv", steering.Reading)


def winds(name):
    return _read(CASES / f"{name}.wind.csv", steering.Wind)


def halves(name):
    """Return the winds and the readings before the middle reading's time, and those from it on."""
    middle = readings(name)[len(readings(name)) // 2].time
    both = winds(name), readings(name)
    early = [[sample for sample in samples if sample.time < middle] for samples in both]
    late = [[sample for sample in samples if sample.time >= middle] for samples in both]
    return early, late


def feed(estimator, winds, readings):
    estimator.add_wind(winds)
    estimator.add(readings)
    return estimator


def _read(path, record):
    if not path.exists():
        return []
    with path.open(newline="") as file:
        return msgspec.convert(list(csv.DictReader(file)), list[record], strict=False)
