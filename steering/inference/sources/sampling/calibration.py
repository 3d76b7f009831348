"""The one calibration of the answers in three dimensions.

`python -m benchmarks.calibrate` fits these numbers to large-eddy simulations of the tuning sites,
and writes them to calibration.json. Nothing else widens or narrows an answer.
"""

from importlib.resources import files

import msgspec
from msgspec import Struct

from steering.dispersion.particles.lasting_error import LastingError


class Gusts(Struct, frozen=True):
    """The medians of the likelihood's errors, for readings of about a second.

    The filament is given as a share of a high reading. The median of the readings in gas is
    exp(-skew × spread²) times their mean. A lognormal would have 0.5, but gas is never more
    concentrated than it began, so real readings have less.
    """

    spread: float
    filament: float
    dropout: float
    skew: float


class Sharing(Struct, frozen=True):
    """How readings share their errors.

    Attributes:
        share: The part of the error's variance that belongs to a place and a wind.
        length: The distance in m over which that part is correlated.
        turn: The same for the wind's direction, in degrees.
        gust_time: The time in s over which the rest is correlated, for one sensor.
        memory: The share of a sensor's response time that adds to that time. Its noise is not slow,
            so this is at most 1.
    """

    share: float
    length: float
    turn: float
    gust_time: float
    memory: float


class Decisions(Struct, frozen=True):
    """The thresholds of the locator's verdicts.

    Attributes:
        first_source: The log Bayes factor from which a source is reported.
        further_source: The same for each one beside it.
        further_share: That must also be this share of the first one's. It is not fitted: the
            simulations do not need it, and measurements do.
        unexplained: The share of the readings in gas that the sources of a trusted fit may leave.
    """

    first_source: float
    further_source: float
    further_share: float
    unexplained: float


class Calibration(Struct, frozen=True):
    gusts: Gusts
    sharing: Sharing
    lasting: LastingError
    decisions: Decisions


CALIBRATION = msgspec.json.decode(
    files(__package__).joinpath("calibration.json").read_bytes(), type=Calibration
)
