"""Designs from a mission file, against dense solves and against flying what they propose."""

import json
import shutil
import tomllib
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import shapely

from steering import Estimator, InputError, build, fly, load_mission, propose, write_proposal
from steering.design import line_weights
from steering.files.tables.reader import read_readings
from steering.physics.release import bump

PLACES = np.array([(0, -30), (0, -10), (-10, 0), (10, 5), (0, 20), (15, -20), (50, 40)], float)
MAST = np.array([[10.0, -10]])
COARSE = ["site.resolution=8", "readings.rate=2", "transport.step=0.25"]
SHARED = [f"readings.correlation{k}" for k in ("=gaussian", "_length=20", "_time=1")]


@pytest.fixture
def mission(tiny_mission, tmp_path):
    file = tmp_path / "places.csv"
    np.savetxt(file, PLACES, delimiter=",", header="x,y", comments="")

    def load(*overrides, **design):
        design = {"sensors": 2, "candidates": str(file), "goal": "yard"} | design
        keys = [f"design.{k}={json.dumps(v)}" for k, v in design.items() if v is not None]
        return load_mission(tiny_mission, [*COARSE, *keys, *overrides])

    return load


@pytest.fixture(scope="module")
def history(tiny_mission, tmp_path_factory):
    """A puff at (5, -25), read until 4 s by a grid of sensors."""
    scenario = build(load_mission(tiny_mission, COARSE), reduced=False)
    field, places, rows = bump(scenario.mesh.points, (5, -25), 25) / 2, scenario.mesh.grid(12), []
    for time in (2, 3, 4):
        plume = scenario.model.transport.advance(field, 4 * time)
        values = scenario.mesh.interpolation(places) @ plume
        rows += [(time, *place, value) for place, value in zip(places, values, strict=True)]
    path = tmp_path_factory.mktemp("history") / "readings.csv"
    np.savetxt(path, rows, delimiter=",", header="time,x,y,value", comments="")
    return str(path)


def dense_variance(scenario, places, goal=0):
    """Averaged over the ensemble, with the mast and these places reading at every tick."""
    goal, total, places = scenario.mission.goal[goal], 0, np.vstack([MAST, places])
    weights = scenario.mesh.interpolation(places)
    times, which = (a.ravel() for a in np.meshgrid(scenario.ticks, np.arange(len(places))))
    errors = scenario.noise.std**2 * scenario.noise.matrix(times, places[which])
    for member in scenario.blind().plane.members:
        rows = member.model.rows(times - member.delay, weights[which])
        during = goal.during and tuple(np.subtract(goal.during, member.delay))
        row = member.model.goal(goal.box, during)[0]
        gain = rows @ row @ np.linalg.solve(errors + rows @ rows.T, rows @ row)
        total += np.exp(member.log_prior) * (row @ row - gain)
    return total


def pasted(tiny_mission, proposal, folder):
    write_proposal(folder, proposal)
    text = tiny_mission.read_text().replace(
        "tiny.geojson", str(tiny_mission.parent / "tiny.geojson")
    )
    (folder / "more.toml").write_text(text + (folder / "design.toml").read_text())
    return folder / "more.toml"


@pytest.mark.parametrize(
    ("overrides", "goal"),
    [
        ([], 0),
        ([], 1),
        (SHARED, 1),
        (["release.kind=continuous"], 1),
        (["release.kind=steady"], 0),
        (["wind.direction_std=20", "wind.members=3"], 0),
        (["release.window=[0,1]"], 1),
    ],
)
def test_the_design_is_the_best_pair_by_a_dense_solve(mission, overrides, goal):
    loaded = mission(*overrides, goal=["yard", "gate"][goal])
    found, scenario = propose(loaded), build(loaded, reduced=False)
    best = min(dense_variance(scenario, pair, goal) for pair in combinations(PLACES, 2))
    assert found.value == pytest.approx(dense_variance(scenario, found.stations.places, goal))
    assert found.value == pytest.approx(best, rel=1e-3)
    assert found.value_before == pytest.approx(dense_variance(scenario, np.empty((0, 2)), goal))
    assert found.goals[loaded.design.goal]["std"] ** 2 == pytest.approx(found.value)
    assert (
        found.lower_bound is None if overrides is SHARED else found.lower_bound <= best * 1.000001
    )


@pytest.mark.parametrize("criterion", ["a", "d"])
def test_criteria_on_the_whole_release(mission, criterion):
    loaded = mission(goal=None, criterion=criterion)
    found, scenario = propose(loaded), build(loaded, reduced=False)
    mesh, root = scenario.mesh, scenario.model.release(np.eye(len(scenario.mesh)))

    def covariance(places):
        times, which = (a.ravel() for a in np.meshgrid(scenario.ticks, np.arange(len(places))))
        rows = scenario.model.rows(times, mesh.interpolation(places[which])) / scenario.noise.std
        return np.linalg.inv(np.eye(len(mesh)) + rows.T @ rows)

    after = covariance(np.vstack([MAST, found.stations.places]))
    variance = (root @ after * root).sum(axis=1)
    assert found.release_std == pytest.approx(np.sqrt(variance))
    expected = {
        "a": np.average(variance, weights=mesh.node_areas),
        "d": np.linalg.slogdet(after)[1] - np.linalg.slogdet(covariance(MAST))[1],
    }
    assert found.value == pytest.approx(expected[criterion])


@pytest.mark.parametrize(
    "keys",
    [
        {"model": "reduced"},
        {"model": "composite", "clusters": 2, "during": [2, 5]},
        {"model": "composite", "criterion": "d", "during": [2, 5], "tolerance": 1e-4},
        {"solver": "l1"},
        {"solver": "l0"},
        {"solver": "schur", "weighting": "sigmoid"},
        {"model": "reduced", "criterion": "a", "goal": "gate"},
        {"model": "reduced", "criterion": "d"},
        {"model": "reduced", "goal": None},
    ],
)
def test_other_models_and_solvers_come_close_to_the_exact_swaps(mission, keys):
    winds = ["wind.direction_std=20", "wind.members=2"] * ("clusters" in keys)
    found = propose(mission(*winds, **keys))
    exact = propose(mission(*winds, **keys | {"model": "exact", "solver": "swaps"}))
    assert found.value == pytest.approx(exact.value, rel=0.1 if "solver" in keys else 0.03)
    assert found.lower_bound <= found.value < found.value_before


def test_pooled_ticks_and_a_sampled_ensemble_change_little(mission):
    loaded = mission("readings.rate=40")
    found = propose(loaded)
    dense = dense_variance(build(loaded, reduced=False), found.stations.places)
    assert found.value == pytest.approx(dense, rel=0.02)
    few, whole = (propose(mission("release.window=[0,1]", samples=n)) for n in (5, 9))
    assert (few.facts["members"], whole.facts["members"]) == (5, 9)
    assert few.value == pytest.approx(whole.value, rel=0.05)


def test_a_profile_and_process_noise_are_sums_of_shifted_releases(mission):
    keys = {"profile": [[0, 1], [2, 0.25]], "process_noise": 0.5, "epochs": 1, "goal": "gate"}
    loaded = mission("release.kind=continuous", **keys)
    found, scenario = propose(loaded), build(loaded, reduced=False)
    model, places = scenario.model, np.vstack([MAST, found.stations.places])
    times, which = (a.ravel() for a in np.meshgrid(scenario.ticks, np.arange(3)))

    def combined(since):
        return np.hstack([since(0) - 0.75 * since(2), 0.5 * since(3)])

    rows = combined(lambda t: model.rows(times - t, scenario.mesh.interpolation(places[which])))
    goal = combined(lambda t: model.goal(loaded.goal[1].box, (3 - t, 6 - t))[0])
    precision = np.eye(len(goal)) + rows.T @ rows / scenario.noise.std**2
    assert found.value == pytest.approx(goal @ np.linalg.solve(precision, goal))


@pytest.mark.parametrize(("kind", "noise"), [("points", []), ("lasers", []), ("lasers", SHARED)])
def test_pasted_sensors_fly_to_the_promised_std(mission, tiny_mission, tmp_path, kind, noise):
    found = propose(mission(*noise, kind=kind))
    loaded = load_mission(pasted(tiny_mission, found, tmp_path), [*COARSE, *noise, "drone=[]"])
    *_, last = fly(build(loaded, reduced=False))
    assert [sensor.to is not None for sensor in loaded.sensor[1:]] == [kind == "lasers"] * 2
    for name, goal in found.goals.items():
        assert last.estimate.goals[name].std == pytest.approx(goal["std"])
    features = json.loads((tmp_path / "design.geojson").read_text())["features"]
    first = found.summary()["sensors"][0]
    assert shapely.get_coordinates(shapely.geometry.shape(features[0]["geometry"]))[0] == (
        pytest.approx([first["lon"], first["lat"]], abs=1e-7)
    )


@pytest.mark.parametrize(
    ("keys", "overrides"),
    [
        ({"end": [-50, 0], "smoothing": 1e-3}, ["design.obscured=[{at=[50,40],radius=5}]"]),
        ({"curve": "fourier", "criterion": "d"}, [*SHARED, "sensor=[]"]),
        ({"end": "start"}, ['drone=[{name="a",at=[-10,10],speed=20},{name="b",at=[0,30]}]']),
    ],
)
def test_pasted_routes_are_flown_as_planned(mission, tiny_mission, tmp_path, keys, overrides):
    overrides = [*overrides, "readings.rate=5"]
    found = propose(mission(*overrides, kind="paths", starts=2, **keys))
    scenario = build(load_mission(pasted(tiny_mission, found, tmp_path), [*COARSE, *overrides]))
    steps = list(fly(scenario))
    for drone in scenario.mission.drone:
        flown = np.array([(r.x, r.y) for s in steps for r in s.readings if r.sensor == drone.name])
        assert flown == pytest.approx(found.routes[drone.name][:, 1:], abs=0.5)
        assert flown[-1] == pytest.approx(keys["end"] if "smoothing" in keys else drone.at, abs=0.5)
    assert steps[-1].estimate.goals["yard"].std == pytest.approx(
        found.goals["yard"]["std"], rel=0.02
    )
    assert found.goals["yard"]["std"] < 0.9 * found.goals["yard"]["std_before"]


@pytest.mark.parametrize(
    "keys",
    [{"monitor": "square"}, {"monitor": "binary", "total_variation": 1}, {"process_noise": 0.3}],
)
def test_a_monitor_sends_sensors_after_the_plume(mission, history, keys):
    keys = {"monitor": "square", "goal": None, "candidates": None, "spacing": 15} | keys
    found = propose(mission(history=history, **keys))
    assert np.hypot(*(found.scenario.mesh.points[found.estimate.argmax()] - (5, -25))) < 9
    assert np.hypot(*(found.stations.places - (5, -5)).T).max() < 25


def test_history_is_the_posterior_of_the_estimator(mission, history):
    loaded = mission("sensor=[]", "wind.direction_std=3", "wind.members=3", history=history)
    estimator = Estimator(build(loaded, reduced=False))
    estimator.add(read_readings(Path(history), loaded, None).batch)
    variance = sum(
        weight * posterior.variance(estimator.release_map.field.goal_rows(member)[0][0])
        for weight, member, posterior in estimator.release_map.field.components()
    )
    assert propose(loaded).value_before == pytest.approx(variance, rel=1e-3)


def test_the_history_of_a_run_folder_is_not_converted_again(mission, history, tmp_path):
    (tmp_path / "summary.json").write_text("{}")
    run = shutil.copy(history, tmp_path / "readings.csv")
    plain = propose(mission("readings.unit=ppm", history=history))
    found = propose(mission("readings.unit=ppm", "columns.unit=ppb", history=str(run)))
    assert found.estimate == pytest.approx(plain.estimate)


@pytest.fixture
def deep(mission, deep_keys):
    keys = [*deep_keys, "site.resolution=6", "wind={model='potential'}", "readings.end=8"]
    return lambda *overrides, **design: mission(*keys, *overrides, **design)


def test_no_beam_crosses_a_building_in_three_dimensions(deep, tmp_path):
    (tmp_path / "posts.csv").write_text("x,y\n-50,0\n-10,0\n-10,-45\n")
    with pytest.raises(InputError, match="3 of 2 candidates"):
        propose(deep(kind="lasers", sensors=3, candidates=str(tmp_path / "posts.csv")))


def test_fixed_sensors_stay_on_the_ground_when_paths_are_planned(deep):
    keys = "sensor=[{name='mast', at=[30, -25]}]", "drone=[{name='uav', at=[5, 45], altitude=25}]"
    points, paths = propose(deep(*keys)), propose(deep(*keys, kind="paths", starts=1, degree=1))
    assert paths.value_before == pytest.approx(points.value_before)


def test_a_history_keeps_its_heights_under_a_profile_and_is_told_of_its_winds(deep, tmp_path):
    file, said = tmp_path / "earlier.csv", []
    file.write_text("time,x,y,z,value,wind_speed,wind_from\n6,20,-25,12,1,3,90\n")
    keys = "release.kind=continuous", "readings.background=0", "wind={model='readings'}"
    plain = propose(deep(*keys, history=str(file)), said.append)
    constant = propose(deep(*keys, history=str(file), profile=[[0, 1]]))
    assert constant.value_before == pytest.approx(plain.value_before)
    assert any("its winds are not used" in line for line in said)


def test_the_simulator_and_the_estimator_share_noise_and_beams(mission):
    beam = 'sensor=[{name="mast",at=[10,-10]},{name="beam",at=[-15,-15],to=[25,-12]}]'
    scenario = build(mission(beam, *SHARED, "planner.policy=random"), reduced=False)
    mesh, model, noise = scenario.mesh, scenario.model, scenario.noise
    release, whitened = np.minimum(bump(mesh.points, (5, -25), 20), 0.5), []
    for seed in range(8):
        steps = list(fly(scenario, seed))
        readings = [reading for step in steps for reading in step.readings]
        times, *places, values = np.array([(r.time, r.x, r.y, r.value) for r in readings]).T
        weights = mesh.interpolation(np.transpose(places)).tolil()
        weights[::3] = line_weights(mesh, [-15, -15], [25, -12]).toarray()
        errors = noise.std**2 * noise.matrix(times, np.transpose(places))
        misfit = values - model.features(times, weights.tocsr()) @ release
        whitened += np.linalg.solve(np.linalg.cholesky(errors), misfit).tolist()
    assert np.std(whitened) == pytest.approx(1, abs=0.15)
    rows, goal = model.rows(times, weights.tocsr()), model.goal(scenario.mission.goal[0].box)[0]
    gain = np.linalg.solve(errors + rows @ rows.T, rows @ goal)
    online = steps[-1].estimate.goals["yard"]
    assert online.mean == pytest.approx(gain @ values)
    assert online.std**2 == pytest.approx(goal @ goal - gain @ rows @ goal)


def test_odd_names_stay_text_in_the_lines(mission, tmp_path):
    name = 'a"$\\x$ü'
    loaded = mission(f"drone.name={json.dumps(name)}", kind="paths", starts=1, degree=2)
    write_proposal(tmp_path, propose(loaded))
    assert tomllib.loads((tmp_path / "design.toml").read_text("utf-8"))["route"][0]["drone"] == name


@pytest.mark.parametrize(
    ("keys", "overrides", "message"),
    [
        ({"sensors": None}, [], "how many sensors"),
        ({"sensors": 8}, [], "8 of 7 candidates"),
        ({"goal": "pond"}, [], "no .*goal.* 'pond': there are 'yard', 'gate'"),
        ({"goal": None, "criterion": "c"}, ["goal=[]"], "needs a"),
        ({"candidates": None, "spacing": 0.01}, [], "over the limit"),
        ({"kind": "lasers", "beam_length": 1}, [], "2 of 0 candidates"),
        ({"kind": "paths"}, ["drone=[]"], "need a"),
        ({"kind": "paths", "end": [55, -45]}, ["drone.speed=1"], "can fly 4 m"),
        ({"monitor": "square"}, [], "needs earlier readings"),
        ({"profile": [[0, 1]]}, [], "continuous"),
        ({"goal": "gate"}, ["goal.gate.during=[-5,-1]"], "before the release"),
        ({"during": [7, 9]}, [], "no time is left"),
        ({}, ['route=[{drone="x",points=[[0,0,0],[1,0,0]]}]'], "no .*drone.* 'x'"),
        ({}, ['route=[{drone="uav",points=[[1,0,0],[1,0,0]]}]'], "must rise"),
    ],
)
def test_bad_designs_are_refused(mission, keys, overrides, message):
    with pytest.raises(InputError, match=message):
        propose(mission(*overrides, **keys))
