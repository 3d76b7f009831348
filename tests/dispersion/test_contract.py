"""What every dispersion model must do, whatever its physics.

A new kind needs one entry in `PLUMES` or `MODELS`. A test fails until it has one.
"""

import importlib
import inspect
import pkgutil
import re
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import steering.dispersion
from steering.dispersion.air import AIR_UNKNOWNS
from steering.dispersion.hypotheses import unit_bumps
from steering.dispersion.model import Model
from steering.dispersion.plumes import LOG_AMOUNT, Plumes
from steering.mission.assemble import assemble_plumes
from steering.sensors.probes import Probes

WIND = 4j  # It blows from the south, at the speed that the small mission expects.
TIME = 6.0
SOURCE = np.array([[4.0, -22.0, np.log(14.0), 0.0]])
DOWNWIND = [(4, -10), (0, -5), (8, 0), (3, 5)]
UPWIND = [(4, -46)]

OPEN_GROUND = "site={size=[120, 100], resolution=5}"
STEADY = "release.kind=steady"
FITTED = "readings.noise=fit"
STATED_WIND_IN_3D = ("wind={model='potential', speed=4, direction=180}", "anemometer=[]")


class Case(NamedTuple):
    """A mission that leads to a kind of model, and the relative error that the kind may have.

    `error` is that between two ways to one number: rounding, the mesh, or particles' noise.
    """

    keys: tuple[str, ...]
    error: float
    in_3d: bool = False


PLUMES = {
    "open, steady": Case((OPEN_GROUND, FITTED, STEADY), 1e-3),
    "open, instant": Case((OPEN_GROUND, FITTED), 1e-3),
    "mesh, exact": Case((STEADY,), 0.02),
    "mesh, reduced": Case((), 0.02),
    "mesh, ensemble": Case((STEADY, "wind.direction_std=8", "wind.members=3"), 0.02),
    "mesh, compass": Case((FITTED, STEADY, "wind.direction_std=8"), 0.02),
    "mesh, compass, continuous": Case((FITTED, "release.kind=continuous"), 0.02),
    "surface, buildings": Case(STATED_WIND_IN_3D, 0.3, in_3d=True),
    "surface, open": Case((OPEN_GROUND, *STATED_WIND_IN_3D), 0.03, in_3d=True),
    "recipe": Case((), 1e-9),
}
MODELS = {
    "exact, instant": Case((), 1e-9),
    "exact, continuous": Case(("release.kind=continuous",), 1e-9),
    "exact, steady": Case((STEADY,), 1e-9),
    "reduced, instant": Case((), 0.01),
    "reduced, continuous": Case(("release.kind=continuous",), 0.01),
    "following": Case((FITTED, STEADY), 1e-9),
    "footprints": Case(STATED_WIND_IN_3D, 0.3, in_3d=True),
}


@pytest.fixture(scope="module")
def twin_of(build_tiny, build_deep):
    return cache(lambda keys, in_3d: (build_deep if in_3d else build_tiny)(*keys).blind())


@pytest.fixture(scope="module")
def make_plumes(twin_of):
    def make(name):
        if name == "recipe":
            return _plumes_of_the_recipe()
        twin = twin_of(PLUMES[name].keys, PLUMES[name].in_3d)
        return assemble_plumes(twin, twin.new_history())

    return make


@pytest.fixture(scope="module")
def make_model(twin_of):
    def make(name):
        twin = twin_of(MODELS[name].keys, MODELS[name].in_3d)
        if name == "following":
            return twin.model_in(lambda: WIND)
        return getattr(twin.model, "full", twin.model) if "exact" in name else twin.model

    return make


def _plumes_of_the_recipe():
    """Run the block of docs/extending.md that defines a kind of `Plumes`."""
    page = (Path(__file__).parents[2] / "docs" / "extending.md").read_text()
    blocks = re.findall(r"^```python\n(.*?)^```", page, re.MULTILINE | re.DOTALL)
    (block,) = (block for block in blocks if "(Plumes):" in block)
    names = {}
    exec(block, names)
    return names["plumes"]


def test_every_kind_is_in_the_contract(make_plumes, make_model):
    for module in pkgutil.walk_packages(steering.dispersion.__path__, "steering.dispersion."):
        importlib.import_module(module.name)

    def kinds(base):
        for kind in base.__subclasses__():
            if kind.__module__.startswith("steering.") and not inspect.isabstract(kind):
                yield kind
            yield from kinds(kind)

    assert set(kinds(Plumes)) <= {type(make_plumes(name)) for name in PLUMES}
    assert set(kinds(Model)) <= {type(make_model(name)) for name in MODELS}


class TestPlumes:
    @pytest.fixture(params=PLUMES, autouse=True)
    def _kind(self, request, make_plumes):
        case = PLUMES[request.param]
        self.make = lambda: make_plumes(request.param)
        self.plumes = self.make()
        self.error = case.error
        self.height = 2.0 if case.in_3d else 0.0

    def probes(self, places, ends=None, time=TIME):
        starts = np.array([(x, y, self.height) for x, y in places])
        ends = np.array([(x, y, self.height) for x, y in ends or places])
        count = len(starts)
        return Probes(np.full(count, time), starts, ends, np.full(count, WIND), np.zeros(count))

    def air(self, trials=1):
        return self.plumes.air_prior.air(np.zeros((trials, AIR_UNKNOWNS)))

    def couplings(self, probes, sources=SOURCE):
        return self.plumes.responses(probes)(sources, self.air(len(sources)))

    def test_couplings_are_finite_and_not_negative(self):
        probes = self.probes([*DOWNWIND, *UPWIND, SOURCE[0, :2]])
        unknowns = np.random.default_rng(0).standard_normal((3, AIR_UNKNOWNS))
        in_random_airs = self.plumes.responses(probes)(
            SOURCE.repeat(3, axis=0), self.plumes.air_prior.air(unknowns)
        )
        of_hypotheses = self.plumes.of_hypotheses(probes, self.air())
        assert in_random_airs.shape == (3, 6)
        assert of_hypotheses.shape == (6, len(self.plumes.hypotheses.places))
        for couplings in (in_random_airs, of_hypotheses):
            assert np.isfinite(couplings).all()
            assert couplings.min() >= 0

    def test_gas_goes_downwind(self):
        (downwind,) = self.couplings(self.probes(DOWNWIND))
        (upwind,) = self.couplings(self.probes(UPWIND))
        assert downwind.min() > 3 * upwind.max()

    def test_only_a_steady_plume_is_there_before_the_release(self):
        early = self.couplings(self.probes(DOWNWIND, time=-1.0))
        assert early.any() == (self.plumes.kind == "steady")

    def test_concentrations_are_linear_in_the_release(self):
        first = SOURCE[0]
        second = first + np.array([6, -4, 0, 0])
        tripled = first + np.log(3) * (np.arange(4) == LOG_AMOUNT)

        def gas(*sources):
            return self.plumes.concentrations(np.array([sources]), self.air(), TIME, WIND)

        difference = gas(tripled, second) - (3 * gas(first) + gas(second))
        assert np.linalg.norm(difference) < max(self.error, 1e-5) * np.linalg.norm(gas(first))

    def test_couplings_agree_with_the_forward_plume(self):
        mesh = self.plumes.mesh
        nodes = [np.hypot(*(mesh.points - place).T).argmin() for place in DOWNWIND]
        source = SOURCE.copy()
        source[0, :2] = mesh.points[np.hypot(*(mesh.points - SOURCE[0, :2]).T).argmin()]
        probes = self.probes(mesh.points[nodes].tolist())
        forward = self.plumes.concentrations(source[None], self.air(), TIME, WIND)[nodes, 0]
        (couplings,) = self.couplings(probes, source)
        assert couplings == pytest.approx(forward, abs=self.error * float(forward.max()))

    def test_hypotheses_agree_with_direct_responses(self):
        hypotheses = self.plumes.hypotheses
        near = np.argsort(np.hypot(*(hypotheses.places - SOURCE[0, :2]).T))[:12]
        sources = np.pad(hypotheses.sources[near], [(0, 0), (0, 1)])
        probes = self.probes(DOWNWIND)
        direct = self.couplings(probes, sources)
        scanned = self.plumes.of_hypotheses(probes, self.air())[:, near].T
        assert scanned == pytest.approx(direct, abs=min(self.error, 0.02) * float(direct.max()))
        assert np.exp(hypotheses.log_prior).sum() == pytest.approx(1)

    def test_a_beam_reads_the_mean_of_its_points_from_either_end(self):
        west, east = (-8.0, -2.0), (16.0, 2.0)
        points = np.linspace(west, east, 33)[1::2].tolist()
        expected = self.couplings(self.probes(points)).mean()
        (beams,) = self.couplings(self.probes([west, east], ends=[east, west]))
        assert beams == pytest.approx([expected, expected], rel=max(self.error, 0.02))
        assert beams[0] == pytest.approx(beams[1], rel=self.error)

    def test_a_coupling_does_not_depend_on_what_else_is_asked(self):
        sources = SOURCE + np.array([[0, 0, 0, 0], [5, -3, 0.1, 2]])
        unknowns = np.random.default_rng(1).normal(0, 0.5, (2, AIR_UNKNOWNS))
        air = self.plumes.air_prior.air
        together = self.plumes.responses(self.probes(DOWNWIND))(sources, air(unknowns))
        alone = self.make().responses(self.probes(DOWNWIND[1:2]))(sources[1:], air(unknowns[1:]))
        assert alone.item() == pytest.approx(together[1, 1], rel=1e-3)

    def test_probes_that_share_a_key_share_their_couplings(self):
        probes = Probes.joined([self.probes(DOWNWIND[:2]), self.probes(DOWNWIND[:1], time=3.0)])
        here, elsewhere, earlier = self.plumes.keys(probes)
        (couplings,) = self.couplings(probes)
        assert here != elsewhere
        assert (here == earlier) == (self.plumes.kind == "steady")
        assert (couplings[0] == pytest.approx(couplings[2], rel=1e-5)) == (here == earlier)


class TestModel:
    @pytest.fixture(params=MODELS, autouse=True)
    def _kind(self, request, make_model):
        self.model = make_model(request.param)
        self.error = MODELS[request.param].error
        self.weights = self.model.mesh.interpolation(np.array(DOWNWIND, float))
        self.times = np.array([3.03, 4.5, 4.5, 5.97])  # Some lie between two steps.
        self.release = self.bump((4, -22))

    def bump(self, place):
        return unit_bumps(self.model.mesh, np.array([place], float), np.array([25.0])).toarray()[0]

    def assert_close(self, found, expected):
        assert np.abs(expected).max() > 0
        assert found == pytest.approx(expected, abs=self.error * float(np.abs(expected).max()))

    def test_the_plume_is_linear_in_the_release(self):
        other = self.bump((10, -26))
        first, second = (self.model.carry(release, TIME) for release in (self.release, other))
        both = self.model.carry(3 * self.release + other, TIME)
        self.assert_close(both, 3 * first + second)

    def test_the_adjoint_agrees_with_the_forward_solve(self):
        fields = np.array([self.model.carry(self.release, time) for time in self.times])
        forward = (self.weights @ fields.T).diagonal()
        touched, embedded = self.model.embed(np.arange(len(self.release)), self.release[None])
        adjoint = self.model.features(self.times, self.weights)[:, touched] @ embedded[0]
        self.assert_close(adjoint, forward)
        assert adjoint.min() > 0

    def test_rows_values_and_predictions_agree(self):
        rows = self.model.rows(self.times, self.weights)
        z = rows.sum(axis=0)  # This is a release that the readings see.
        self.assert_close(self.model.values(z, self.times, self.weights), rows @ z)
        self.assert_close(self.model.predict(z, self.times, self.weights).diagonal(), rows @ z)

    def test_rows_of_the_release_give_the_release(self):
        z = np.random.default_rng(0).standard_normal(self.model.dimension)
        expected = self.weights @ self.model.release(z)
        assert self.model.release_rows(self.weights) @ z == pytest.approx(expected, rel=1e-3)

    def test_an_integral_is_that_of_the_forward_plume(self):
        box = self.model.mesh.box_weights((-12.0, -21.0, 17.0, 4.0))
        times = np.linspace(3, 5, 1 if self.model.kind == "steady" else 21)
        values = [box @ self.model.carry(self.release, time) for time in times]
        expected = 2 * values[0] if len(times) == 1 else np.trapezoid(values, times)
        self.assert_close(self.model.integral(box, (3.0, 5.0)) @ self.release, expected)

    def test_only_a_steady_plume_is_there_before_the_release(self):
        early = self.model.rows(-1.0, self.weights)
        assert early.any() == (self.model.kind == "steady")
