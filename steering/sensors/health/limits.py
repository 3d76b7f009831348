"""The numbers by which an instrument is judged. Each is a judgement unless it gives a reason."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Limits:
    # An instrument is silent after this many of its usual gaps, and at least so many seconds.
    silent_gaps: float = 5.0
    silent_seconds: float = 30.0
    first_report: float = 300.0  # s, for one whose usual gap is not yet known
    # A clock is wrong if it stays this many seconds from the mission's, for as many seconds.
    clock_error: float = 60.0
    # A run of equal values is stuck if the instrument's own rate of repeats gives it this chance,
    # which at ten readings a second is one false alarm in three years.
    chance_of_a_run: float = 1e-9
    times_longest_run: int = 3  # It must also outlast all earlier ones, as repeats come in bursts.
    least_run: int = 10  # readings
    least_first_run: int = 30  # of a sensor that has never changed
    least_wind_run: float = 120.0  # s, since a vane may rest in a steady wind
    # Zero is a fault once so many readings have lain within this share above the lowest one.
    readings_at_rest: int = 5
    rest_band: float = 0.2
    # A plateau is so many rows of a watch that stay near their mean: within this share of the
    # sensor's threshold for a hit, which is four stds of its noise, or of their own height.
    plateau_rows: int = 4
    flat_in_thresholds: float = 0.8
    flat_in_heights: float = 0.1
    gust_memory: float = 1200.0  # s within which two gusts at one sensor show gas
    together: float = 60.0  # s within which two sensors rise, if gas has reached both
    pedestal_rows: int = 8  # above the background, from which that may be a shifted level
    step_rows: int = 12  # of a plateau after a jump, which make a step
    drift_rows: int = 30  # without a gust, and far from the other sensors, which make a drift
    drift_in_backgrounds: float = 0.3  # Sound sensors at METEC wandered by up to a fifth.
    drift_in_thresholds: float = 4.0
    swing: float = 60.0  # degrees. No plume stays level while the wind turns so far.
    much_of_an_event: float = 0.25  # of its time. This was chosen with METEC's readings at hand.
    recovery_rows: int = 3
    kept_faults: int = 1000  # of each instrument, which bounds the memory


LIMITS = Limits()
