"""What a source causes must not depend on how places and times are written down."""

import numpy as np
import pytest

from steering.dispersion.air import AirPrior
from steering.dispersion.hypotheses import Hypotheses
from steering.dispersion.plane.open_plumes import OpenPlumes
from steering.dispersion.plumes import SourcePrior
from steering.mission.assemble import assemble_plumes
from steering.sensors.probes import Probes
from steering.site.mesh import Mesh
from steering.site.meshing import mesh_site


@pytest.mark.parametrize(("origin", "start"), [((5e5, 9.3e6), 0.0), ((0, 0), 1.7e9)])
def test_open_plumes_are_the_same_in_utm_and_in_unix_time(origin, start):
    square, sources = mesh_site([], (40, 40), 4.0)[0], SourcePrior(1, 1, (1, 9), 1, 0.02, 0, 0)

    def responses(origin, start):
        mesh = Mesh(square.points + origin, square.triangles)
        air = AirPrior(0.5, window=(start, start + 4), dilutes=True)
        plumes = OpenPlumes(mesh, "instant", Hypotheses.points(mesh, 1.0), sources, air, 0.0)
        place = np.array([[origin[0] + 12.3, origin[1] + 4.4, 0]])
        probes = Probes(np.array([start + 9.0]), place, place, np.array([2 + 0j]), np.zeros(1))
        return plumes.of_hypotheses(probes, air.air(np.zeros((1, 7))))

    expected = responses((0, 0), 0.0)
    assert responses(origin, start) == pytest.approx(expected, abs=1e-3 * float(expected.max()))


def test_a_laser_reads_the_same_from_either_end(build_tiny):
    twin = build_tiny("readings.noise=fit", leak=True).blind()
    plumes = assemble_plumes(twin, twin.new_history())
    ends = np.array([[0.0, -15, 0], [10, 45, 0]])
    probes = Probes(np.zeros(2), ends, ends[::-1], np.full(2, 4j), np.zeros(2))
    air = plumes.air_prior.air(np.zeros((1, 7)))
    ((there, back),) = plumes.responses(probes)(np.array([[5, -25, 2.5, 0]]), air)
    assert there == pytest.approx(back, rel=1e-3)
    assert there > 0
    assert np.allclose(*plumes.of_hypotheses(probes, air), rtol=1e-3, atol=1e-6)
