"""Independent jobs on local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import BrokenExecutor, CancelledError, ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import wait
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from steering._types import Array, Progress, silent
from steering.dispersion.plane.ensemble import Variant
from steering.errors import InputError, MissingExtraError, SteeringError
from steering.mission.offline.build import prepared_sectors
from steering.mission.offline.cache import digest
from steering.mission.offline.ensemble import variants
from steering.mission.offline.flows import GridFlows, PlaneFlows
from steering.mission.offline.twin import Twin, open_twin
from steering.mission.schema import Mission
from steering.physics.stepper import core_count
from steering.simulation.scenario import Scenario, build

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_CONNECT_TIMEOUT = 10  # s for a scheduler to answer: a judgement
_PATIENCE = 30.0  # s that a cluster may be without workers: time enough to restart one


@contextmanager
def workers(scheduler: str | None) -> Iterator[Map]:
    """A `map` that runs in parallel and keeps the order."""
    with _cluster(scheduler) if scheduler else _local() as parallel_map:
        yield parallel_map


def build_on_workers(
    mission: Mission, scheduler: str | None, progress: Progress = silent
) -> Scenario:
    """`build`, with the winds solved side by side and, on a cluster, the reduced models too.

    A worker on another host has its own cache, so what it makes is sent back to this one.
    """
    slow = mission.wind.model == "navier-stokes" and mission.transport.dimensions == 2
    if not (scheduler or (slow and len({variant.turn for variant in variants(mission)}) > 1)):
        return build(mission, progress)
    twin = open_twin(mission, progress)
    task = msgspec.json.encode(mission.blind()), site_fingerprint(twin)
    if winds := _missing_winds(twin):
        progress(f"solving winds side by side: {len(winds)}")
        with workers(scheduler) as parallel_map:
            solved = parallel_map(partial(_solve_wind, task), winds)
            for which, wind in zip(winds, solved, strict=True):
                _wind(twin, which, wind)
    if scheduler and (models := _missing_models(twin)):
        progress(f"reducing models side by side: {len(models)}")
        with workers(scheduler) as parallel_map:
            jobs = [(variant, _wind(twin, variant.turn)) for variant in models]
            reduced = parallel_map(partial(_reduce, task), jobs)
            for variant, arrays in zip(models, reduced, strict=True):
                twin.plane.reduce(twin.plane.exact_for(variant), arrays)
    built = build(mission, progress)
    built.info["cached"] &= not twin.cache.store.misses
    return built


def _missing_winds(twin: Twin) -> list[float]:
    """In the plane, turns from the mission's wind. In three dimensions, sectors."""
    flows, sectors = twin.flows, prepared_sectors(twin)
    if not isinstance(flows, PlaneFlows):
        own = flows.sectors(np.array([flows.expected or 1]))
        return [sector for sector in sectors or own if not flows.has(sector)]
    turns = [flows.direction(sector) - twin.mission.wind.direction for sector in sectors]
    turns = turns or sorted({variant.turn for variant in variants(twin.mission)})
    return [turn for turn in turns if not flows.has_turned(turn)]


def _missing_models(twin: Twin) -> list[Variant]:
    if twin.mission.real_air or not twin.plane.reduced:
        return []
    winds = {(variant.turn, variant.gain): variant for variant in variants(twin.mission)}
    return [variant for variant in winds.values() if not twin.plane.has_reduction(variant)]


def _wind(twin: Twin, which: float, solved: Array | None = None) -> Array:
    if isinstance(twin.flows, GridFlows):
        return twin.flows.unit(int(which), solved)
    assert isinstance(twin.flows, PlaneFlows)
    return twin.flows.turned(which, solved)


def _solve_wind(task: tuple[bytes, str], which: float) -> Array:
    return _wind(_open(*task), which)


def _reduce(task: tuple[bytes, str], job: tuple[Variant, Array]) -> dict[str, Array]:
    twin, (variant, wind) = _open(*task), job
    _wind(twin, variant.turn, wind)
    return twin.plane.reduce(twin.plane.exact_for(variant)).arrays._asdict()


def _open(mission: bytes, fingerprint: str) -> Twin:
    twin = open_twin(msgspec.json.decode(mission, type=Mission))
    check_fingerprint(twin, fingerprint)
    return twin


def check_fingerprint(twin: Twin, fingerprint: str) -> None:
    """On a worker, refuse a site that is not the one which the job's sender has."""
    if site_fingerprint(twin) != fingerprint:
        raise InputError("a worker has another version of steering, or another map of the site")


def site_fingerprint(twin: Twin) -> str:
    """Digest what a worker must share with us, or it would answer for another site."""
    package, grid = Path(__file__).parents[1], twin.ground.grid
    code = [
        path
        for name in ("physics", "dispersion")
        for path in sorted((package / name).rglob("*.py"))
    ]
    return digest([*code, twin.mesh.points.round(3), twin.mesh.triangles, grid and grid.surface])


@contextmanager
def _local() -> Iterator[Map]:
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(core_count(), context, _become_worker)
    try:
        yield pool.map
    except BrokenExecutor:
        raise SteeringError("a worker process died, perhaps for lack of memory") from None
    finally:
        pool.shutdown(cancel_futures=True)


def _become_worker() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however it ends."""

    def follow(parent: Any) -> None:
        wait([parent.sentinel])
        os._exit(1)

    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=follow, args=[multiprocessing.parent_process()], daemon=True).start()


@contextmanager
def _cluster(address: str) -> Iterator[Map]:
    try:
        from distributed import Client, KilledWorker
    except ImportError:
        raise MissingExtraError("--scheduler", "cluster") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers: {error}") from None

    def parallel_map(job: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        futures = deque(client.map(job, list(items), pure=False))
        while futures:  # a worker keeps a result for as long as its future lives
            yield _result(client, futures.popleft(), address)

    with client:
        try:
            _await_worker(
                client, InputError(f"--scheduler {address}: the scheduler has no workers")
            )
            yield parallel_map
        except KilledWorker:
            raise SteeringError(
                f"--scheduler {address}: each worker that tried one of the jobs died, perhaps for "
                "lack of memory: see the workers' logs"
            ) from None
        except CancelledError:
            raise SteeringError(f"--scheduler {address}: the scheduler has gone away") from None


def _result(client: Any, future: Any, address: str) -> Any:
    """Dask gives a dead worker's jobs to another, but would wait for ever if none is left."""
    while True:
        try:
            return future.result(timeout=_PATIENCE / 10)
        except TimeoutError:
            if future.done():
                return future.result()
        _await_worker(client, SteeringError(f"--scheduler {address}: all its workers have died"))


def _await_worker(client: Any, otherwise: Exception) -> None:
    try:
        client.wait_for_workers(1, timeout=_PATIENCE)
    except TimeoutError:
        raise otherwise from None
    except OSError:
        raise CancelledError from None
