"""The recordings of several sites: in turn on this machine, or side by side on a Dask cluster."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import msgspec

from steering.errors import SteeringError
from steering.runtime.workers import workers
from steering.simulation.les import Setup, record
from steering.simulation.les.recording import INDEX


def record_sites(
    setups: Mapping[Path, Setup],
    scheduler: str | None,
    progress: Callable[[Path, int, int], None],
) -> list[dict[str, Any]]:
    """Record each setup into its folder. A cluster's workers must share those folders with us.

    `progress` gets a folder, its simulated seconds so far, and their total. On a cluster it hears
    of a site only when that is whole.
    """
    if not scheduler:
        return [record(each, folder, partial(progress, folder)) for folder, each in setups.items()]
    jobs = [(str(folder.resolve()), msgspec.json.encode(each)) for folder, each in setups.items()]
    results = []
    with workers(scheduler) as parallel_map:
        for folder, result in zip(setups, parallel_map(_record, jobs), strict=True):
            if not (folder / INDEX).is_file():
                raise SteeringError(
                    f"{folder}: a worker recorded it on its own disk: "
                    "choose an --out that all hosts share"
                )
            progress(folder, result["simulated_s"], result["simulated_s"])
            results.append(result)
    return results


def _record(job: tuple[str, bytes]) -> dict[str, Any]:
    """Record on one thread, since Dask gives a job one."""
    folder, setup = job
    return record(msgspec.json.decode(setup, type=Setup), Path(folder), threads=1)
