"""Streets that are narrow for the resolution."""

import json
import re

import numpy as np
import pytest
from shapely import box

import steering
from steering.mission.offline.ground import build_site
from steering.physics.wind import solve_wind
from steering.site import meshing
from steering.site.meshing import mesh_site

BLOCKS = [box(-45, 13, 45, 40), box(-45, -25, 45, 5)]  # with a street of 8 m along y = 9
SIZE = (150, 120)


def street_wind(resolution):
    mesh, warnings = mesh_site(BLOCKS, SIZE, resolution)
    across = np.column_stack([np.zeros(16), np.linspace(5.25, 12.75, 16)])
    wind = mesh.interpolation(across) @ solve_wind(mesh, "navier-stokes", 4, 270)
    return wind[:, 0].mean(), len(mesh), warnings


def test_a_street_one_edge_wide_has_the_wind_of_a_fine_mesh():
    (coarse, nodes, warnings), (fine, fine_nodes, _) = street_wind(8), street_wind(2)
    assert coarse == pytest.approx(fine, rel=0.15)
    assert nodes < fine_nodes / 5
    assert warnings == []


def test_a_street_that_cannot_be_refined_is_named(monkeypatch):
    monkeypatch.setattr(meshing, "MOST_FLOW_NODES", 300)
    [warning] = mesh_site(BLOCKS, SIZE, 8)[1]
    assert re.search(r"too narrow.*as at \[0, 9\].*site\.size", warning)


def test_in_three_dimensions_the_warning_names_a_resolution_that_ends_it(tmp_path):
    features = [{"geometry": block.__geo_interface__} for block in BLOCKS]
    (tmp_path / "plan.json").write_text(json.dumps(features))
    path = tmp_path / "mission.toml"
    path.write_text('[site]\nmap = "plan.json"\nplan_origin = [0, 0]\nsize = [150, 120]\n')

    def narrow(resolution):
        keys = [f"site.resolution={resolution}", "transport.dimensions=3", "release.kind=steady"]
        warnings = build_site(steering.load_mission(path, keys)).warnings
        return [warning for warning in warnings if "too narrow" in warning]

    [warning] = narrow(6)
    assert "[0, 9]" in warning
    advised = float(re.search(r"site\.resolution = ([\d.]+)", warning)[1])
    assert 2 < advised <= 8 / 3
    assert narrow(advised) == []
