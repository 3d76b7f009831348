import numpy as np
import pytest
import shapely
from shapely import box

from steering.files.maps.reader import read_map
from steering.physics.navier_stokes import RECOVERY_LENGTH, navier_stokes
from steering.physics.wind import solve_wind, wind_vector
from steering.site import meshing
from steering.site.frame import Frame
from steering.site.mesh import Mesh
from steering.site.meshing import mesh_site, refine

MODELS = ["navier-stokes", "potential"]


@pytest.fixture(scope="module")
def yard():
    """Two buildings in the open, and one that the site's edge cuts."""
    buildings = [box(-35, -20, -10, 0), box(5, 5, 25, 30), box(45, -30, 70, -10)]
    return mesh_site(buildings, (120, 100), 5)[0]


def outflows(mesh, wind):
    """The flux out through each boundary edge."""
    dx, dy = np.diff(mesh.points[mesh.boundary_edges], axis=1)[:, 0].T
    u, v = wind[mesh.boundary_edges].mean(axis=1).T
    return u * dy - v * dx


def test_direction_is_where_the_wind_comes_from():
    assert wind_vector(10, 180).tolist() == [0, 10]
    assert wind_vector(10, -90).tolist() == [10, 0]
    assert wind_vector(2, 30) == pytest.approx([-1, -np.sqrt(3)])


def test_an_open_field_leaves_the_wind_alone():
    mesh, far = mesh_site([], (100, 60), 10)[0], wind_vector(1, 200)
    assert np.allclose(navier_stokes(mesh, far, 1.0), far)


def test_flow_along_a_street_converges_to_the_closed_form():
    """Far from its ends ν u'' = u / L − const, so u ∝ cosh(h / δ) − cosh(y / δ), with δ² = ν L."""
    mesh = mesh_site([box(-90, 10, 90, 40), box(-90, -40, 90, -10)], (200, 70), 4)[0]
    y, viscosity = np.linspace(-10, 10, 41), 2.0
    delta = np.sqrt(viscosity * RECOVERY_LENGTH)
    exact = np.cosh(10 / delta) - np.cosh(y / delta)
    errors = []
    for level in (mesh, refine(mesh)[0]):
        wind = solve_wind(level, "navier-stokes", 1, 270, viscosity)
        u = level.interpolation(np.column_stack([0 * y, y])) @ wind[:, 0]
        errors.append(np.std(u / u.mean() - exact / exact.mean()))
    assert errors[1] < min(0.012, errors[0] / 3)


def test_momentum_balances_in_the_wake():
    """The curl of the equations, u·∇ω − νΔω + ω / L = 0, by differences on a grid."""
    mesh = mesh_site([shapely.Point(-25, 0).buffer(8)], (100, 60), 1.5)[0]
    wind, step = solve_wind(mesh, "navier-stokes", 1, 270, 1.0), 3.0
    x, y = np.meshgrid(np.arange(-12, 40, step), np.arange(-24, 25, step), indexing="ij")
    u, v = (mesh.interpolation(np.stack([x, y], -1)) @ wind).T.reshape(2, *x.shape)
    vorticity = np.gradient(v, step, axis=0) - np.gradient(u, step, axis=1)
    dx, dy = np.gradient(vorticity, step)
    curvature = sum(np.diff(vorticity, 2, axis, 0, 0) for axis in (0, 1)) / step**2
    carried = (u * dx + v * dy)[2:-2, 2:-2]
    damped = (curvature - vorticity / RECOVERY_LENGTH)[2:-2, 2:-2]
    assert np.linalg.norm(carried - damped) < 0.2 * np.linalg.norm(carried)


def test_potential_flow_round_a_cylinder():
    mesh = mesh_site([shapely.Point(0, 0).buffer(10, quad_segs=32)], (200, 200), 2)[0]
    z = mesh.points @ [1, 1j]
    error = np.abs(solve_wind(mesh, "potential", 1, 270) @ [1, 1j] - np.conj(1 - 100 / z**2))
    assert error[np.abs(z) > 14].max() < 0.05
    assert error.mean() < 0.015


@pytest.mark.parametrize("model", MODELS)
def test_mass_is_conserved_and_walls_are_tight(yard, model):
    wind = solve_wind(yard, model, 1, 215)
    flux = outflows(yard, wind)
    through = flux[flux > 0].sum()
    assert through > 80
    assert abs(flux.sum()) < 1e-6 * through
    assert abs(flux[~yard.is_open].sum()) < 2e-3 * through
    divergence = np.einsum("tij,tij->t", wind[yard.triangles], yard.gradients) * yard.areas
    puff = np.exp(-((yard.points - (-5, 0)) ** 2).sum(axis=1) / 200)
    assert abs(divergence @ puff[yard.triangles].mean(axis=1)) < 1e-5 * (yard.node_areas @ puff)


@pytest.mark.parametrize("model", MODELS)
def test_turning_site_and_wind_together_turns_the_field(yard, model):
    angle = np.radians(25)
    clockwise = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    turned = Mesh(yard.points @ clockwise, yard.triangles)
    expected = solve_wind(yard, model, 1, 100) @ clockwise
    assert np.allclose(solve_wind(turned, model, 3, 125), 3 * expected, atol=1e-6)


def test_nothing_jumps_as_a_side_turns_from_inflow_to_outflow(yard):
    winds = [solve_wind(yard, "navier-stokes", 1, 180 + turn) for turn in (-1.5, -0.5, 0.5, 1.5)]
    before, across, after = np.linalg.norm(np.diff(winds, axis=0), axis=2).max(axis=1)
    assert across == pytest.approx((before + after) / 2, rel=0.1)


@pytest.mark.parametrize("viscosity", [None, 1.5e-5])
def test_a_wake_may_flow_back_in_at_the_outlet(viscosity):
    mesh = mesh_site([box(-40, 30, 40, 45)], (160, 100), 5)[0]
    wind = solve_wind(mesh, "navier-stokes", 1, 180, viscosity)
    assert wind[mesh.points[:, 1] == 50, 1].min() < 0
    assert np.hypot(*wind.T).max() < 3


def test_a_large_mesh_takes_its_wind_from_a_coarser_one(yard, monkeypatch):
    mesh = refine(yard)[0]
    direct = solve_wind(mesh, "navier-stokes", 1, 215)
    monkeypatch.setattr(meshing, "FLOW_NODES", len(mesh) // 2)
    monkeypatch.setattr(meshing, "MOST_FLOW_NODES", len(mesh) * 3 // 4)
    error = np.hypot(*(solve_wind(mesh, "navier-stokes", 1, 215) - direct).T)
    assert 0 < error.mean() < 0.04


def test_air_moves_through_a_real_plant_without_jets(shared):
    size = (600, 700)
    plant = read_map(shared / "sites" / "plant_vernier.osm.pbf", Frame(46.2145, 6.1030), size)
    mesh = mesh_site(plant.outlines, size, 12)[0]
    speed = np.hypot(*solve_wind(mesh, "navier-stokes", 1, 225).T)
    assert np.average(speed, weights=mesh.node_areas) > 0.4
    assert speed.max() < 3
