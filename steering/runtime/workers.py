"""Independent jobs on local processes or on a Dask cluster."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from multiprocessing.connection import wait
from typing import Any

import msgspec

from steering._types import Array, Progress, silent
from steering.errors import InputError, MissingExtraError
from steering.mission.schema import Mission
from steering.physics.stepper import core_count
from steering.scenario.ensemble import variants
from steering.scenario.flows import PlaneFlows
from steering.scenario.twin import open_twin
from steering.simulation.scenario import Scenario, build

Map = Callable[[Callable[[Any], Any], Iterable[Any]], Iterator[Any]]

_CONNECT_TIMEOUT = 10  # s


@contextmanager
def workers(scheduler: str | None) -> Iterator[Map]:
    """A `map` that runs in parallel and keeps the order."""
    with _cluster(scheduler) if scheduler else _local() as parallel_map:
        yield parallel_map


def build_on_workers(
    mission: Mission, scheduler: str | None, progress: Progress = silent
) -> Scenario:
    """`build`, with the winds of an ensemble solved side by side."""
    turns = sorted({variant.turn for variant in variants(mission)})
    slow = len(turns) > 1 and mission.wind.model == "navier-stokes"
    if (scheduler or slow) and mission.transport.dimensions == 2:
        flows = _flows(mission, progress)
        if missing := [turn for turn in turns if not flows.has_turned(turn)]:
            progress(f"solving winds side by side: {len(missing)}")
            with workers(scheduler) as parallel_map:
                job = partial(_solve_wind, msgspec.json.encode(mission.blind()))
                for turn, wind in zip(missing, parallel_map(job, missing), strict=True):
                    flows.turned(turn, wind)  # a worker on another host has its own cache
            built = build(mission, progress)
            built.info["cached"] = False
            return built
    return build(mission, progress)


def _solve_wind(mission: bytes, turn: float) -> Array:
    return _flows(msgspec.json.decode(mission, type=Mission)).turned(turn)


def _flows(mission: Mission, progress: Progress = silent) -> PlaneFlows:
    flows = open_twin(mission, progress).flows
    assert isinstance(flows, PlaneFlows)
    return flows


@contextmanager
def _local() -> Iterator[Map]:
    context = multiprocessing.get_context("spawn")
    pool = ProcessPoolExecutor(core_count(), context, _become_worker)
    try:
        yield pool.map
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
        from distributed import Client
    except ImportError:
        raise MissingExtraError("--scheduler", "cluster") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"--scheduler {address}: no Dask scheduler answers: {error}") from None

    def parallel_map(job: Callable[[Any], Any], items: Iterable[Any]) -> Iterator[Any]:
        return (future.result() for future in client.map(job, list(items), pure=False))

    with client:
        try:
            client.wait_for_workers(1, timeout=3 * _CONNECT_TIMEOUT)
        except TimeoutError:
            raise InputError(f"--scheduler {address}: the scheduler has no workers") from None
        yield parallel_map
