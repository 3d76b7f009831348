"""What a build will cost, foreseen from the prior's spectrum before any of it is spent."""

from pathlib import Path

import numpy as np

from steering.mission.keys import number
from steering.mission.offline.defaults import smoothing_time
from steering.mission.schema import Mission
from steering.site.mesh import Mesh

_MODERATE_RANK = 3000  # a judgement: a span starts as early as keeps the expected rank within this
_BYTES_A_NODE = 20_000  # the wind solver's factors, which are the most that a mesh alone takes


def reduced_span(mission: Mission, mesh: Mesh) -> tuple[float, float]:
    """The ages of the release at which the reduced model is held to its tolerance.

    Just after an instant release the gas is as rough as the prior, and no basis is small. The span
    then starts later. Earlier readings still count, with the measured error added to their noise.
    """
    earliest, latest = mission.release.window or (0.0, 0.0)
    first = max(number(mission.readings.start) - latest, 0.0)
    last = max(number(mission.readings.end) - earliest, number(mission.transport.step))
    smooth = min(smoothing_time(mission), last)
    if mission.release.kind == "instant" and first < smooth:
        trials = np.linspace(first, smooth, 9).tolist()
        cheap = (t for t in trials if expected_rank(mission, mesh, (t, last)) <= _MODERATE_RANK)
        first = smooth if mission.release.window else next(cheap, smooth)
    return min(first, last), last


def expected_rank(mission: Mission, mesh: Mesh, span: tuple[float, float]) -> int:
    """Weyl's count of the waves, area · k² / 4π, up to the k past which a reading loses little."""
    area, diffusivity = mesh.areas.sum(), number(mission.transport.diffusivity)
    kappa = np.sqrt(8) / number(mission.prior.length)  # the Matérn prior's inverse length
    counts = np.geomspace(1, len(mesh), 200)
    k = np.sqrt(4 * np.pi * counts / area)
    variance_above = number(mission.prior.std) ** 2 * kappa**2 / (kappa**2 + k**2)
    damping, times = diffusivity * k**2, np.geomspace(span[0] + 1e-3, span[1] + 1e-3, 10)[:, None]
    if mission.release.kind == "instant":
        gain = np.exp(-2 * damping * times).mean(axis=0)
    else:
        settled = 1 / (damping * np.hypot(damping, mission.wind.speed * k))
        gain = np.minimum(times**2, settled).mean(axis=0)
    lost = np.cumsum((-np.diff(variance_above, append=0) * gain)[::-1])[::-1]
    allowed = (mission.model.tolerance * number(mission.readings.noise)) ** 2 / 2
    return round(counts[min(int((lost > allowed).sum()), len(counts) - 1)])


def check_memory(mission: Mission, mesh: Mesh, rank: int) -> float:
    """The bytes that a build will need, which must be there."""
    # Rough figures, for the columns of the reduction's sketch and the arrays made from them.
    sketch = min(1.4 * rank + 128, len(mesh)) if rank else 0
    needed = 3e8 + max(_BYTES_A_NODE * len(mesh), 32 * len(mesh) * sketch + 130 * sketch**2)
    available = _memory()
    if needed > available:
        keys = "site.resolution, prior.length or model.tolerance" if rank else "site.resolution"
        size = f"{len(mesh):,} nodes" + (f" at a rank near {rank:,}" if rank else "")
        raise mission.error(
            f"{size} need about {needed / 1e9:.1f} GB of memory, and there are "
            f"{available / 1e9:.1f} GB: raise {keys}, or shrink site.size"
        )
    return needed


def _memory() -> float:
    import psutil

    limits = [psutil.virtual_memory().total]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):  # of a container
        path = Path("/sys/fs/cgroup", name)
        if path.is_file() and (text := path.read_text().strip()).isdigit():
            limits.append(int(text))
    return 0.9 * min(limits)  # the rest is left to the system
