"""What the plumes of the plane must do besides the contract of every dispersion model."""

import numpy as np
import pytest

from steering.dispersion.air import AIR_UNKNOWNS, AirPrior
from steering.dispersion.hypotheses import Hypotheses, unit_bumps
from steering.dispersion.plane.open_plumes import OpenPlumes
from steering.dispersion.plumes import SourcePrior
from steering.mission.assemble import assemble_plumes
from steering.physics.release import Plume
from steering.physics.transport import Transport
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
        return plumes.of_hypotheses(probes, air.air(np.zeros((1, AIR_UNKNOWNS))))

    expected = responses((0, 0), 0.0)
    assert responses(origin, start) == pytest.approx(expected, abs=1e-3 * float(expected.max()))


def coupling(plumes, speed, time, gain=1.0):
    """At 40 m downwind of a source, in a wind from the south of this measured speed."""
    place = np.array([[5.0, 15, 0]])
    probes = Probes(np.array([time]), place, place, np.array([speed * 1j]), np.zeros(1))
    air = plumes.air_prior.air(np.zeros((1, AIR_UNKNOWNS)))._replace(gain=np.array([[gain]]))
    return plumes.responses(probes)(np.array([[5, -25, 2.5, 0]]), air).item()


@pytest.mark.parametrize("kind", ["steady", "continuous", "instant"])
def test_among_buildings_decay_follows_the_measured_wind(build_tiny, kind):
    """A wind of 4 m/s is expected. The reference is solved for each measured speed itself."""
    keys = (
        f"release.kind={kind}",
        "readings.noise=fit",
        "transport.diffusivity=2",
        "readings.end=40",
    )
    twins = [build_tiny(*keys, f"transport.decay={decay}").blind() for decay in (0.05, 0)]
    decaying, lasting = (assemble_plumes(twin, twin.new_history()) for twin in twins)
    mesh = twins[0].mesh
    source = unit_bumps(mesh, np.array([[5.0, -25]]), np.exp([2.5])).toarray()[0]
    for speed in (1.3, 4.0, 9.0):
        time = 40 / speed * (1 if kind == "instant" else 1.5)
        solved = []
        for decay in (0.05, 0):
            transport = Transport(mesh, speed / 4 * twins[0].wind, 2.0, time / 200, decay=decay)
            solved.append(mesh.interpolation([5, 15]) @ Plume(transport, kind, source).at(time))
        survives = coupling(decaying, speed, time) / coupling(lasting, speed, time)
        assert survives == pytest.approx((solved[0] / solved[1]).item(), rel=0.03)


@pytest.mark.parametrize("kind", ["steady", "continuous", "instant"])
@pytest.mark.parametrize("site", ["site.resolution=5", "site={size=[120, 100], resolution=5}"])
def test_a_gain_acts_as_a_wind_of_that_speed(build_tiny, site, kind):
    keys = site, f"release.kind={kind}", "readings.noise=fit", "transport.decay=0.02"
    twin = build_tiny(*keys).blind()
    plumes = assemble_plumes(twin, twin.new_history())
    for gain in (0.7, 1.25):
        expected = coupling(plumes, 4 * gain, time=7.0)
        assert coupling(plumes, 4, time=7.0) != pytest.approx(expected, rel=0.04)
        assert coupling(plumes, 4, time=7.0, gain=gain) == pytest.approx(expected, rel=0.02)
