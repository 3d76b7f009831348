import numpy as np
import pytest
import shapely

from steering.dispersion.plane.exact import ExactModel
from steering.dispersion.prior import Prior
from steering.physics.transport import Transport
from steering.site.meshing import triangulate


@pytest.fixture(scope="session")
def yard():
    """An open square of 10 m with a building in the middle."""
    return triangulate(shapely.box(0, 0, 10, 10) - shapely.box(4, 4, 6, 6), 1.0)


@pytest.fixture(scope="session")
def make_model(yard):
    def make(kind="instant", turn=0.0):
        wind = np.array([np.cos(turn), np.sin(turn)])
        return ExactModel(Transport(yard, wind, 0.5, 0.25), Prior(yard, 1.0, 5.0), kind)

    return make
