import numpy as np
import pytest
import skfem
from scipy.special import k0e
from skfem.helpers import dot, grad

from steering.errors import InputError
from steering.mission.load import load_mission
from steering.physics import elements
from steering.physics.release import Plume, bump, pull_back, trapezoid
from steering.physics.transport import Transport
from steering.simulation.scenario import open_scenario
from steering.site.mesh import Mesh


def square(cells, half=50.0):
    grid = skfem.MeshTri.init_tensor(*[np.linspace(-half, half, cells + 1)] * 2)
    return Mesh(grid.p.T, grid.t.T)


def puff(mesh, time, wind=(2.0, 1.0), diffusivity=3.0, decay=0.0):
    variance = 36 + 2 * diffusivity * time
    squared = ((mesh.points - [-8, -4] - np.multiply(wind, time)) ** 2).sum(axis=1)
    return np.exp(-squared / (2 * variance) - decay * time) / variance


def puff_error(cells, step, **options):
    mesh = square(cells)
    transport = Transport(mesh, np.array([2.0, 1.0]), 3.0, step, **options)
    error = transport.advance(puff(mesh, 0), round(4 / step))
    error -= puff(mesh, 4, decay=options.get("decay", 0))
    return np.sqrt(mesh.node_areas @ error**2)


@pytest.fixture(scope="module")
def site(tiny_mission):
    mission = load_mission(tiny_mission, ["wind.model=navier-stokes"])
    return open_scenario(mission, reduced=False).model.transport


def test_matrices_match_scikit_fem(site):
    mesh, wind = site.mesh, site.wind
    grid = skfem.MeshTri(mesh.points.T.copy(), mesh.triangles.T.copy())
    basis = skfem.Basis(grid, skfem.ElementTriP1(), intorder=3)
    velocity = np.array([basis.interpolate(component) for component in wind.T])
    mass = skfem.BilinearForm(lambda u, v, _: u * v)
    pairs = [
        (elements.mass(mesh), mass.assemble(basis)),
        (elements.boundary_mass(mesh), mass.assemble(basis.boundary())),
        (
            elements.stiffness(mesh),
            skfem.BilinearForm(lambda u, v, _: dot(grad(u), grad(v))).assemble(basis),
        ),
        (
            elements.advection(mesh, wind),
            skfem.BilinearForm(lambda u, v, _: v * dot(velocity, grad(u))).assemble(basis),
        ),
    ]
    for ours, theirs in pairs:
        assert abs(ours - theirs).max() < 1e-10


@pytest.mark.parametrize("stabilization", ["supg", "none"])
def test_second_order_in_space(stabilization):
    coarse, fine = (puff_error(n, 100 / n**2, stabilization=stabilization) for n in (30, 60))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


def test_first_order_in_time_with_decay():
    coarse, fine = (puff_error(90, step, decay=0.1) for step in (0.5, 0.25))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.15)


def test_steady_plume_matches_the_bessel_solution():
    mesh, speed, diffusivity = square(100), 2.0, 3.0
    source = bump(mesh.points, [-20, 0], 2.5)
    plume = Transport(mesh, np.array([speed, 0]), diffusivity, 1).steady(source)
    places = np.array([[0.0, 0], [20, 0], [20, 10]])
    x, r = places[:, 0] + 20, np.hypot(places[:, 0] + 20, places[:, 1])
    a = speed / (2 * diffusivity)
    expected = (
        source @ mesh.node_areas * np.exp(a * (x - r)) * k0e(a * r) / (2 * np.pi * diffusivity)
    )
    assert mesh.interpolation(places) @ plume == pytest.approx(expected, rel=0.02)


def test_supg_damps_the_wiggles_of_a_sharp_plume():
    mesh = square(30)
    source = bump(mesh.points, [0, 0], 4)
    plumes = [
        Transport(mesh, np.array([5.0, 0]), 0.05, 1, stabilization=s).steady(source)
        for s in ("none", "supg")
    ]
    upwind = mesh.points[:, 0] < -10
    assert np.abs(plumes[1][upwind]).max() < np.abs(plumes[0][upwind]).max() / 20


def test_mass_is_kept_round_buildings_until_it_blows_out(site):
    mesh = site.mesh
    edges = mesh.boundary_edges[mesh.is_open]
    start, end = mesh.points[edges.T]
    outward = (site.wind[edges].mean(axis=1) * ((end - start) @ [[0, -1], [1, 0]])).sum(axis=1)
    transport = Transport(mesh, site.wind, 2.0, 0.1)
    u = bump(mesh.points, [-12, -15], 15)
    released, gone = mesh.node_areas @ u, 0.0
    for _ in range(150):
        u = transport.advance(u)
        gone += 0.1 * outward @ u[edges].mean(axis=1)
    assert 0.2 < gone / released < 0.9
    assert mesh.node_areas @ u + gone == pytest.approx(released, rel=0.005)
    assert not u[transport.inflow].any()
    assert transport.inflow[mesh.points[:, 1] == mesh.bounds[1]].all()


@pytest.mark.parametrize("kind", ["instant", "continuous", "steady"])
@pytest.mark.parametrize("columns", [1, 40])
def test_adjoint_identity(site, kind, columns):
    release, *loads = np.random.default_rng(0).standard_normal((4, len(site.mesh), columns))
    steps, plume = [23, 7, 0], Plume(site, kind, release)
    forward = sum(
        (load * plume.at(n * site.step)).sum() for n, load in zip(steps, loads, strict=True)
    )
    backward = (pull_back(site, kind, zip(steps, loads, strict=True)) * release).sum()
    assert forward == pytest.approx(backward, rel=1e-10)


def test_a_continuous_release_is_the_sum_of_its_puffs(site):
    rate, u = bump(site.mesh.points, [0, -20], 20), np.zeros(len(site.mesh))
    for _ in range(30):
        u = site.advance(u + site.step * rate)
    assert Plume(site, "continuous", rate).at(3.0) == pytest.approx(u, abs=1e-11)


def test_a_plume_answers_times_in_any_order(site):
    release = bump(site.mesh.points, [0, -20], 20)
    plume = Plume(site, "instant", release, memory=2)
    for time in (3.0, 1.0, 3.5, 0.25):
        assert plume.at(time) == pytest.approx(Plume(site, "instant", release).at(time))
    assert plume.at(0.25) == pytest.approx((plume.at(0.2) + plume.at(0.3)) / 2)
    assert not plume.at(-0.01).any()


def test_trapezoid_is_exact_for_lines_between_any_times():
    total = sum(weight * (3 + 0.1 * step) for step, weight in trapezoid((0.234, 1.07), 0.1))
    assert total == pytest.approx(3 * (1.07 - 0.234) + (1.07**2 - 0.234**2) / 2)


def test_a_leak_in_calm_air_is_refused():
    with pytest.raises(InputError, match="never settles"):
        Transport(square(4), np.zeros(2), 1.0, 1.0).steady(np.ones(25))
