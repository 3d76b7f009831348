import os
from contextlib import contextmanager

import msgspec
import numpy as np
import pytest

import steering
from steering.errors import InputError, SteeringError
from steering.runtime import workers as module
from steering.runtime.workers import build_on_workers, workers

dask = pytest.importorskip("dask")
distributed = pytest.importorskip("distributed")


@contextmanager
def cluster_of(count, **options):
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": None,
    }
    options["scheduler_kwargs"] = {"dashboard": False}
    with distributed.LocalCluster(
        n_workers=count, threads_per_worker=1, silence_logs=60, **local, **options
    ) as cluster:
        yield cluster


@pytest.fixture(scope="module")
def elsewhere(tmp_path_factory):
    """A worker with a cache of its own, which is replaced when it dies. A job may kill one."""
    cache = tmp_path_factory.mktemp("elsewhere")
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        cluster_of(1, env={"STEERING_CACHE": str(cache)}) as cluster,
    ):
        yield cluster.scheduler_address, cache


def test_a_cluster_makes_the_winds_and_the_reduced_models(tiny_mission, elsewhere):
    (address, cache), steps = elsewhere, []
    mission = steering.load_mission(tiny_mission, ["wind.direction=71", "site.resolution=8"])
    scenario = build_on_workers(mission, address, steps.append)
    assert not [step for step in steps if "solving the wind" in step or "a rank near" in step]
    assert len([*cache.glob("wind-*/contents"), *cache.glob("model-*/contents")]) == 2
    assert not scenario.info["cached"]
    model, weights = scenario.model, scenario.mesh.interpolation([[0, 0], [-10, -30]])
    reduced, exact = (each.rows([3.0, 5.0], weights) for each in (model, model.full))
    assert reduced @ reduced.T == pytest.approx(exact @ exact.T, abs=0.01 * (exact**2).sum())
    assert build_on_workers(mission, address).info["cached"]


def test_a_cluster_solves_flows_in_three_dimensions(tiny_mission, deep_keys, elsewhere):
    keys, steps = [*deep_keys, "site.resolution=8", "wind.direction=71"], []
    scenario = build_on_workers(
        steering.load_mission(tiny_mission, keys), elsewhere[0], steps.append
    )
    assert [step for step in steps if "solving" in step] == ["solving winds side by side: 3"]
    for direction in 41, 71, 101:
        heading = -1j * np.exp(-1j * np.radians(direction))
        east, north, _ = scenario.blind().flows.at_centres(heading)[:, -1].mean(axis=(1, 2))
        assert abs(np.angle(complex(east, north) / heading, deg=True)) < 3


def test_a_worker_with_another_map_is_refused(tiny_mission):
    ours, theirs = (steering.load_mission(tiny_mission, [f"site.resolution={r}"]) for r in (5, 8))
    fingerprint = module.site_fingerprint(module.open_twin(ours))
    with pytest.raises(InputError, match="another map"):
        module._solve_wind((msgspec.json.encode(theirs.blind()), fingerprint), 0.0)


def test_a_dead_workers_job_is_done_again_unless_it_kills_the_next_too(elsewhere, tmp_path):
    def dies_once(number):
        if number == 2 and not (tmp_path / "died").exists():
            (tmp_path / "died").touch()
            os._exit(1)
        return number**2

    with workers(elsewhere[0]) as parallel_map:
        assert list(parallel_map(dies_once, range(5))) == [0, 1, 4, 9, 16]
    assert (tmp_path / "died").exists()
    with pytest.raises(SteeringError, match="tried one of the jobs died"):  # noqa: SIM117
        with workers(elsewhere[0]) as parallel_map:
            list(parallel_map(os._exit, [1]))


@pytest.mark.parametrize(
    ("lost", "message"), [("workers", "all its workers have died"), ("scheduler", "has gone away")]
)
def test_no_one_waits_for_a_cluster_that_is_gone(monkeypatch, lost, message):
    def lose(cluster):
        if lost == "workers":
            cluster.sync(cluster.workers[0].close)
        else:
            cluster.sync(cluster.scheduler.close)

    def run(cluster):
        with workers(cluster.scheduler_address) as parallel_map:
            monkeypatch.setattr(module, "_PATIENCE", 0.3)
            results = parallel_map(lambda n: n and distributed.Event("never").wait(2), [0, 1])
            assert next(results) == 0
            lose(cluster)
            next(results)

    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        cluster_of(1, processes=False, protocol="tcp://") as cluster,
        pytest.raises(SteeringError, match=message),
    ):
        run(cluster)


def test_a_local_worker_that_dies_is_reported():
    with pytest.raises(SteeringError, match="worker process died"), workers(None) as parallel_map:
        list(parallel_map(os._exit, [1]))
