import numpy as np
import pytest

from steering.site.lines import line_weights
from steering.site.mesh import Mesh

SQUARE = Mesh(
    [[0, 0], [2, 0], [2, 2], [0, 2], [1, 1]], [[0, 1, 4], [1, 2, 4], [2, 3, 4], [3, 0, 4]]
)


@pytest.mark.parametrize(
    ("start", "end"),
    [([0.1, 0.3], [1.9, 1.2]), ([0, 0], [2, 2]), ([0, 1], [2, 1]), ([1, 0.5], [1, 0.5])],
)
def test_the_mean_is_that_of_a_fine_quadrature(start, end):
    places = np.linspace(start, end, 4001)[1::2]
    expected = SQUARE.interpolation(places).mean(axis=0)
    assert line_weights(SQUARE, start, end).toarray()[0] == pytest.approx(expected, abs=1e-6)


def test_a_row_sums_to_the_share_in_the_open_air():
    assert line_weights(SQUARE, [1, 0.5], [5, 0.5]).sum() == pytest.approx(0.25)
