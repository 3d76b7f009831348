"""The numbers that change the locator's answers. Each is a judgement unless it gives a source."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Detection:
    """When a source is added to a fit. All odds are logarithms."""

    decisive_odds: float = 5.0  # By Ville's inequality, noise gets this far in 1 run of 150.
    promising_odds: float = 1.0  # by a scan alone, from which a fit is tried
    rival_gain: float = 2.0  # A peak of a scan that passes the fit's gain by this is fitted too.
    rescan_growth: float = 1.05  # times as many readings, at which a fruitless scan is made anew
    known_air_std: float = 0.9  # An unknown of the air with a smaller std has been learned.


@dataclass(frozen=True)
class Priors:
    """The limits of the errors, and the prior of a source's amount."""

    least_relative_error: float = 0.01  # No plume model is better than this.
    finest_signal: float = 3e-4  # of the signal. A plume's tails below this are beyond any model.
    most_freedom: float = 200  # Student's t is then as good as normal.
    most_chances: tuple[float, float] = (1, 0.6)  # of a stray filament, and of a dropout
    amount_scale: float = 1.3  # of Student's t with three degrees of freedom, for a log amount
    amount_range: float = 25  # in that logarithm, to each side. It only keeps a wild step finite.
    usual_signal: float = 12.0  # times the noise: what a source worth looking for causes


@dataclass(frozen=True)
class Corrections:
    """What `corrections.py` adds to the likelihood. A temperature is readings that count as one."""

    # The model discrepancy rises from 0 to 1 between these relative errors beyond the stated ones.
    exact_error: float = 0.05
    real_error: float = 0.15
    kept_gain: float = 20.0  # Tempering leaves this much of a source's gain.
    # Detection.
    further_gain: float = 0.25  # of the gain so far, for a further source: any one helps a little
    lone_share: float = 0.9  # With more of a source's readings at one place, only that shows it.
    # Errors that are added to the samples of a source.
    bearing_error: float = 0.05  # radians. No number of readings gives a bearing better than 3°.
    range_error: float = 0.33  # From one side, the range rests on a rough law of growth.
    breadth_error: float = 2.0  # of its radius: a broad source close by looks like a far small one
    amount_error: float = 0.4  # the std of the logarithm: models are good to a factor of 2


@dataclass(frozen=True)
class Diagnosis:
    """When a fit is not trusted."""

    least_explained: float = 0.25  # of the variance
    knee: float = 0.02  # times a high reading. From here up, logarithms are compared.
    outlier: float = 3.0  # times a high reading. A rare one beyond this is left out.
    stands_out: float = 8.0  # times the noise
    most_unexplained: float = 0.02  # of the readings may stand out without a source,
    most_stray: float = 0.3  # and this share of those may lie far outside the plumes.
    most_noise: float = 2.0  # times the stated noise
    most_relative_error: float = 0.25  # beyond the stated one


@dataclass(frozen=True)
class Scanning:
    """The search over all hypotheses, and the samples that are drawn from it."""

    most_readings: int = 1000  # of a scan, whose time grows with them
    grid_error: float = 0.3  # relative: no hypothesis has a true source's place, size and amount
    most_freedom: float = 10  # so that a scan also keeps heavy tails
    samples: int = 600  # of one source, so that 30 lie outside its 95 % circle
    own_reach: float = 1.5  # spacings of the hypotheses. A sharp fit stands for those within this.


@dataclass(frozen=True)
class Particles:
    """The sample of possible sources that the planner gets."""

    count: int = 64  # in all, since the planner's time grows with them
    shortlisted: int = 6  # candidates for each, which new readings choose from
    unseen_weight: float = 0.1  # of a further source, against one that has been detected
    unseen_weight_in_gusts: float = 0.02
    likely_temperature: float = 1.5
    unlikely_temperature: float = 4.5


DETECTION = Detection()
PRIORS = Priors()
CORRECTIONS = Corrections()
DIAGNOSIS = Diagnosis()
SCANNING = Scanning()
PARTICLES = Particles()
