"""Reads the state in a checkpoint of format 1, whose parts were lists without names."""

from typing import Any

from steering.sensors.error_models import ErrorModel

_PROBE_COLUMNS = 5


def migrate(old: dict[str, Any], errors: ErrorModel) -> dict[str, Any]:
    """Return the fields of an `EstimatorState`. `errors` are those of the run's mission."""
    register, spikes = old["intake"]
    samples, wind_register = old["wind"]
    search = old["search"]
    if "watch" in old:
        tracker = _watch(old["watch"], errors) | {"fits": search["count"]}
    else:
        tracker = {"type": "SearchState", "count": search["count"], "rows": _rows(search["rows"])}
    return {
        "used": old["used"],
        "time": old["time"],
        "intake": {
            "register": _register(register),
            "spikes": _named("first level scatter extremes ordinary named", spikes),
        },
        "wind": {"samples": samples, "register": _register(wind_register)},
        "tracker": tracker | {"sensors": search["numbers"]},
        "field": old.get("field"),
    }


def _watch(old: dict[str, Any], errors: ErrorModel) -> dict[str, Any]:
    sensors, pool, change, episode = old["parts"]
    events, closed, noise, ended = old["rest"]
    of_a_sensor = "clean unexplained_hits lull count quiet last steps falls"
    return {
        "type": "WatchState",
        "baselines": {
            "stated_background": errors.background,
            "stated_noise": None if errors.fits_noise else errors.noise.std,
            "sensors": {name: _named(of_a_sensor, values) for name, values in sensors.items()},
        },
        "accounts": {
            "lasting": change["_lasting"],
            "lasting_since": change["_since"],
            "second": change["_next"],
            "second_after": change["_after"],
            "stopped": change["odds"],
            "first_hit": change["span"][0],
            "last_hit": change["span"][1],
            "newest_hit": change["_seen"],
            "usual_amount": change["_usual"],
        },
        "pool": pool,
        "episode": episode
        | {
            "rows": _rows(episode["rows"]),
            "judged": _keyed(episode["verdicts"]),
        },
        "events": {event["name"]: event for event in events},
        "closed": {name: [_rows(rows), air] for name, (rows, air) in closed.items()},
        "noise": noise,
        "ended": ended,
    }


def _register(old: list[Any]) -> dict[str, Any]:
    register = _named("rejected repeats simulated real seen", old)
    register["seen"] = {
        name: _named("newest horizon run_start run_stop others", [_keyed(newest), *rest])
        for name, (newest, *rest) in register["seen"].items()
    }
    return register


def _rows(columns: list[Any] | None) -> list[Any] | None:
    """Return the fields of `Observations`, whose probes were saved among its other columns."""
    return [columns[:_PROBE_COLUMNS], *columns[_PROBE_COLUMNS:]] if columns else None


def _keyed(pairs: list[Any]) -> dict[tuple[Any, ...], Any]:
    return {tuple(key): value for key, value in pairs}


def _named(names: str, values: list[Any]) -> dict[str, Any]:
    return dict(zip(names.split(), values, strict=True))
