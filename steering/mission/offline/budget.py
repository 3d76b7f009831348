"""What a build will cost, foreseen from the prior's spectrum before any of it is spent."""

import math
import resource
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from steering.mission.keys import number
from steering.mission.offline.defaults import smoothing_time
from steering.mission.schema import Mission
from steering.site.mesh import Mesh

# A container's limit on memory stands in one of these, under cgroups version 2 or 1.
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


@dataclass(frozen=True)
class BudgetParameters:
    """Approximate figures for the cost of a build. Each is a judgement.

    Attributes:
        moderate_rank: A reduced model's span starts as early as keeps its rank within this.
        base_bytes: The memory of the interpreter and the libraries.
        solver_bytes_per_node: The wind solver's factors, the most that a mesh alone takes.
        sketch_per_rank: The vectors of a reduction's sketch, for each one that is kept.
        sketch_surplus: The vectors of its last block.
        bytes_per_sketch_entry: The memory of the arrays of nodes × vectors, for each entry.
        bytes_per_projected_entry: The same for the arrays of vectors × vectors.
        usable_share: The share of the memory that a build may take. The rest is for the system.
    """

    moderate_rank: int = 3000
    base_bytes: float = 3e8
    solver_bytes_per_node: int = 20_000
    sketch_per_rank: float = 1.4
    sketch_surplus: int = 128
    bytes_per_sketch_entry: int = 32
    bytes_per_projected_entry: int = 130
    usable_share: float = 0.9


PARAMETERS = BudgetParameters()


def allowed_error(mission: Mission) -> float:
    """Return the std that a reading may lose in the reduced model, in the readings' unit."""
    return mission.model.tolerance * number(mission.readings.noise)


def reduced_span(mission: Mission, mesh: Mesh) -> tuple[float, float]:
    """Return the ages of the release, in seconds, at which the reduced model meets its tolerance.

    Just after an instant release the gas has all the detail of the prior, and no basis is small.
    The span then starts later. Earlier readings still count, with the model's measured error added
    to their noise.
    """
    earliest, latest = mission.release.window or (0.0, 0.0)
    first = max(number(mission.readings.start) - latest, 0.0)
    last = max(number(mission.readings.end) - earliest, number(mission.transport.step))
    smoothed = min(smoothing_time(mission), last)
    if mission.release.kind != "instant" or first >= smoothed:
        return min(first, last), last
    if not mission.release.window:
        for start in np.linspace(first, smoothed, 9).tolist():
            if expected_rank(mission, mesh, (start, last)) <= PARAMETERS.moderate_rank:
                return start, last
    return smoothed, last


def expected_rank(mission: Mission, mesh: Mesh, span: tuple[float, float]) -> int:
    """Return about the rank that a reduced model will need for ages in `span`.

    By Weyl's law, an area A has A k² / 4π waves up to the wavenumber k. A Matérn prior with the
    inverse length k₀ has the variance std² k₀² / (k₀² + k²) above k. The rank is the number of
    waves past which what reaches a reading is under half of the variance that it may lose.
    """
    counts = np.geomspace(1, len(mesh), 200)
    k = np.sqrt(4 * np.pi * counts / mesh.areas.sum())
    k0 = np.sqrt(8) / number(mission.prior.length)
    variance_above = number(mission.prior.std) ** 2 * k0**2 / (k0**2 + k**2)
    variance_in_band = -np.diff(variance_above, append=0)

    # The squared gain from a wave of the release to the concentration, as a mean over the span.
    damping = number(mission.transport.diffusivity) * k**2
    times = np.geomspace(span[0] + 1e-3, span[1] + 1e-3, 10)[:, None]
    if mission.release.kind == "instant":
        gain = np.exp(-2 * damping * times).mean(axis=0)
    else:
        settled = 1 / (damping * np.hypot(damping, mission.wind.speed * k))
        gain = np.minimum(times**2, settled).mean(axis=0)

    lost_above = np.cumsum((variance_in_band * gain)[::-1])[::-1]
    bands_needed = int((lost_above > allowed_error(mission) ** 2 / 2).sum())
    return round(counts[min(bands_needed, len(counts) - 1)])


def check_memory(mission: Mission, mesh: Mesh, rank: int) -> float:
    """Return the bytes that a build will need, or raise an error if there are not that many.

    `rank` is that of the reduced model, or 0 if there is none.
    """
    needed = PARAMETERS.base_bytes + _working_bytes(len(mesh), rank)
    memory = _memory()
    available = min(memory, _address_space())
    if needed > available:
        keys = "site.resolution, prior.length or model.tolerance" if rank else "site.resolution"
        size = f"{len(mesh):,} nodes" + (f" at a rank near {rank:,}" if rank else "")
        limited = " under `ulimit -v`" if available < memory else ""
        raise mission.error(
            f"{size} need about {needed / 1e9:.1f} GB of memory, and there are "
            f"{available / 1e9:.1f} GB{limited}: raise {keys}, or shrink site.size"
        )
    return needed


def _working_bytes(nodes: int, rank: int) -> float:
    """Return the memory of the wind's solver or of the reduction, whichever takes more."""
    vectors = 0.0
    if rank:
        vectors = min(PARAMETERS.sketch_per_rank * rank + PARAMETERS.sketch_surplus, nodes)
    sketches = PARAMETERS.bytes_per_sketch_entry * nodes * vectors
    projections = PARAMETERS.bytes_per_projected_entry * vectors**2
    return max(PARAMETERS.solver_bytes_per_node * nodes, sketches + projections)


def _memory() -> float:
    """Return the bytes that this process may use, by the machine and by its container."""
    import psutil  # Only a build that misses the cache needs it.

    limits = [psutil.virtual_memory().total]
    for path in map(Path, _CGROUP_LIMITS):
        text = path.read_text().strip() if path.is_file() else ""
        if text.isdigit():
            limits.append(int(text))
    return PARAMETERS.usable_share * min(limits)


def _address_space() -> float:
    """Return the bytes that a build may use under the limit that `ulimit -v` sets, if there is one.

    That limit counts all that is mapped, and libraries map far more than they touch. So what is
    mapped already takes the place of `base_bytes`.
    """
    import psutil

    limit, _ = resource.getrlimit(resource.RLIMIT_AS)
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit - psutil.Process().memory_info().vms + PARAMETERS.base_bytes
