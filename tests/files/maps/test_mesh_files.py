import meshio
import numpy as np
import pytest

from steering.errors import InputError
from steering.files.maps.mesh_files import read_mesh

POINTS = np.array([(0, 0, 2), (9, 9, 9), (1, 0, 2), (1, 1, 2), (0, 1, 2), (2, 0, 2), (2, 1, 2.0)])
SQUARE = [("triangle", [[0, 2, 3], [0, 3, 4]])]


@pytest.fixture
def read(tmp_path):
    def read(points=POINTS, cells=SQUARE, **point_data):
        meshio.write(tmp_path / "site.vtu", meshio.Mesh(points, cells, point_data))
        return read_mesh(tmp_path / "site.vtu")

    return read


def test_mixed_blocks_unused_nodes_and_degenerate_cells(read):
    odd = ("triangle", [[0, 2, 5], [3, 3, 4], [3, 2, 0]])
    mesh, wind = read(
        cells=[("line", [[0, 1]]), *SQUARE, ("quad", [[2, 5, 6, 3]]), odd], Wind=POINTS
    )
    assert np.array_equal(mesh.points, np.delete(POINTS, 1, axis=0)[:, :2])
    assert np.array_equal(wind, mesh.points)
    assert mesh.areas == pytest.approx([0.5] * 4)


def test_wind_is_optional(read):
    assert read()[1] is None


def test_the_reference_mesh_keeps_its_node_order(shared):
    path = shared / "reference" / "yard" / "mesh.vtu"
    mesh, wind = read_mesh(path)
    assert np.array_equal(mesh.points, meshio.read(path).points[:, :2])
    assert wind.shape == (2958, 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"cells": [("tetra", [[0, 1, 2, 3]])]}, "tetra"),
        ({"cells": [("line", [[0, 1]])]}, "no triangles"),
        ({"cells": [("triangle", [[0, 2, 70]])]}, "not among its 7"),
        ({"points": POINTS[:, [0, 2, 1]]}, "not flat"),
        ({"points": np.where(POINTS == 1, np.nan, POINTS)}, "node 2: a coordinate"),
        ({"wind": np.where(POINTS == 1, np.nan, POINTS)}, "node 2: the wind"),
        ({"wind": np.ones(7)}, "2 or 3 components"),
        (
            {"points": POINTS[[0, 2, 3, 0, 3, 4]], "cells": [("triangle", [[0, 1, 2], [3, 4, 5]])]},
            "share no nodes",
        ),
    ],
)
def test_unusable_meshes_are_refused_with_their_cause(read, content, cause):
    with pytest.raises(InputError, match=rf"site\.vtu.*{cause}"):
        read(**content)


@pytest.mark.parametrize("name", ["site.vtu", "site.msh", "site.txt"])
def test_other_files_are_refused_quietly(tmp_path, capsys, name):
    (tmp_path / name).write_text("no mesh")
    with pytest.raises(InputError, match="not a mesh"):
        read_mesh(tmp_path / name)
    assert capsys.readouterr() == ("", "")
