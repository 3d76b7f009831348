"""The reward of a track: by how much its readings are expected to lower the user's loss.

Readings are compared as s = log(1 + c / c₀), where c is a source's previewed plume as the lagging
sensor reads it, and c₀ is what hides it: the noise, and the plumes of the other sources. On this
scale the model's error and the gusts both add. The model's error lasts, so t seconds at one place
have the precision

    p(t) = 1 / (σ_model² + σ_gust² · gust time / t),

and a reading counts for what it adds to that. A new place is thus worth more than an old one.

Along a track, two rivals i and j differ by D = Σ Δp · (sᵢ - sⱼ)². They remain confused to the
degree 1 / (1 + D / 8). That is their Bhattacharyya coefficient exp(-D / 8), averaged over errors
whose size is itself in doubt. The expected loss is the sum over all pairs of

    weightᵢ · weightⱼ · lossᵢⱼ · confusion,

plus the loss of each leak that could still hide. What is learned sooner counts for more.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from steering._types import Array
from steering.dispersion.previews import Preview
from steering.dispersion.source_sample import NOT_FOUND
from steering.inference.unseen import MARGIN
from steering.physics.compiled import compiled
from steering.planning.search.hiding import GAP_BETWEEN_GUSTS, chance_to_show


@dataclass(frozen=True)
class Errors:
    """How far readings stray from a preview."""

    model: float = 0.9  # the std of the logarithm of the error that lasts: a factor of 2.5
    gust: float = 1.0  # and of that of one gust
    gust_time: float = 4.0  # s after which a reading meets another gust
    reach: float = 14.0  # m over the ground, beyond which the lasting error is another
    rise: float = 6.0  # m: and upward
    young: float = 40.0  # m from a source, beyond which that reach grows with the distance
    contrast: float = 2.0  # the most that one reading can tell, since any may be in a lull
    lane: float = 50.0  # m within which a search for hidden leaks repeats an earlier lane
    lane_time: float = 8.0  # s spent so near, after which it finds half as much


class Rivals(NamedTuple):
    """The records of one group, and what is at stake between them."""

    records: Array
    stakes: Array  # records × records: weight × weight × loss


class Hidden(NamedTuple):
    """A sample of the places where a leak could still hide."""

    records: Array
    stakes: Array  # of each: the loss of missing it, times its chance before the first reading
    gusts: Array  # that readings so far would have met


class Outlook(NamedTuple):
    """The times at which a track is valued."""

    now: float
    delays: Array  # s from now
    discounts: Array  # what a gain at each is worth


class Reward:
    """Values tracks at one tick. Those that are committed to count as flown."""

    def __init__(
        self,
        groups: list[Rivals],
        hidden: Hidden,
        visits: Array,
        preview: Preview,
        wind: complex,
        least_hit: float,
        errors: Errors,
    ) -> None:
        """`visits` has a row of x, y, z and seconds for each place that has been read."""
        self._groups = groups
        self._hidden = hidden
        self._visits = visits
        self._preview = preview
        self._wind = wind
        self._least_hit = np.float32(least_hit)
        self._errors = errors
        self._records = np.concatenate([*(group.records for group in groups), hidden.records])
        self._distances = [np.zeros(group.stakes.shape, np.float32) for group in groups]
        self._gusts = hidden.gusts.astype(np.float32)

    def gains(self, tracks: Array, outlook: Outlook, response_time: float) -> Array:
        """Return the reward of each track, for tracks × delays × 3."""
        return self._value(tracks, outlook, response_time, commit=False)

    def commit(self, track: Array, outlook: Outlook, response_time: float) -> None:
        """Leave to later tracks only what this one will not find out."""
        self._value(track[None], outlook, response_time, commit=True)
        durations = np.diff(outlook.delays, prepend=0)
        self._visits = np.vstack([self._visits, np.column_stack([track, durations])])

    def _value(self, tracks: Array, outlook: Outlook, response_time: float, commit: bool) -> Array:
        durations = np.diff(outlook.delays, prepend=0)
        errors = self._errors
        *of_rivals, of_hidden = self._readings(tracks, outlook, response_time)
        # Tracks × delays: the mean plume of each source that is found.
        plumes = [
            readings @ group.records["weight"] * bool(group.records["group"][0] != NOT_FOUND)
            for group, readings in zip(self._groups, of_rivals, strict=True)
        ]
        all_plumes = sum(plumes, np.zeros(tracks.shape[:2], np.float32))
        precisions = self._added_precisions(tracks, durations)
        gains = np.zeros(tracks.shape[:2])
        for number, group in enumerate(self._groups):
            masking = self._least_hit + np.maximum(all_plumes - plumes[number], 0)
            signals = np.log(1 + of_rivals[number] / masking[..., None])
            stakes = group.stakes.astype(np.float32)
            contrast = np.float32(errors.contrast)
            gains += _tell_apart(
                signals,
                precisions * self._independence(group, tracks),
                stakes,
                self._distances[number],
                contrast,
                commit,
            )
        shown = chance_to_show(of_hidden, MARGIN * (self._least_hit + all_plumes[..., None]))
        # A plume that has gone round or over a lane is likely to do so again.
        repeated = self._time_near(tracks, durations, errors.lane, 2 * errors.rise)
        chances = durations / GAP_BETWEEN_GUSTS / (1 + repeated / errors.lane_time)
        shown *= chances.astype(np.float32)[..., None]
        gusts = self._gusts + np.cumsum(shown, axis=1)
        before = (self._hidden.stakes / (1 + self._gusts)).sum()
        gains -= np.diff(1 / (1 + gusts) @ self._hidden.stakes.astype(np.float32), prepend=before)
        if commit:
            self._gusts = gusts[0, -1]
        return gains @ outlook.discounts

    def _readings(self, tracks: Array, outlook: Outlook, response_time: float) -> list[Array]:
        """Return tracks × delays × records for each group, and last for the hidden leaks."""
        means = self._preview(self._records, tracks, outlook.now + outlook.delays, self._wind)
        means = np.moveaxis(means, 0, -1) * self._records["amount"]
        means = np.ascontiguousarray(means)
        if response_time:
            kept = np.exp(-np.diff(outlook.delays) / response_time).astype(np.float32)
            for k, share in enumerate(kept, 1):
                means[:, k] += share * (means[:, k - 1] - means[:, k])
        return np.split(means, np.cumsum([len(g.records) for g in self._groups]), axis=-1)

    def _independence(self, group: Rivals, tracks: Array) -> Array:
        """Return tracks × delays: the share of Δp that is left far from a group's sources.

        A plume's errors are smooth in the logarithm of the distance, so far down it a longer
        stretch shares one error.
        """
        centre = np.median([group.records["x"], group.records["y"]], axis=1)
        distances = np.linalg.norm(tracks[..., :2] - centre, axis=-1)
        return (1 / np.maximum(distances / self._errors.young, 1)).astype(np.float32)

    def _time_near(self, tracks: Array, durations: Array, reach: float, rise: float) -> Array:
        """Return tracks × delays: the seconds spent within `reach` and `rise` of each, earlier."""
        scales = np.array([reach, reach, rise])
        visits = np.ascontiguousarray((self._visits / [*scales, 1]).T, np.float32)
        return _time_spent_near((tracks / scales).astype(np.float32), durations, visits)

    def _added_precisions(self, tracks: Array, durations: Array) -> Array:
        """Return Δp for tracks × delays."""
        errors = self._errors
        before = self._time_near(tracks, durations, errors.reach, errors.rise)

        def precision(seconds: Array) -> Array:
            return seconds / (errors.model**2 * seconds + errors.gust**2 * errors.gust_time)

        return (precision(before + durations) - precision(before)).astype(np.float32)


@compiled
def _time_spent_near(tracks: Array, durations: Array, visits: Array) -> Array:
    """Return the seconds spent near each point of each track before the drone gets there.

    Places are scaled so that "near" ends at a distance of 1. `visits` is 4 × count.
    """
    seconds = np.zeros(tracks.shape[:2])
    zero = np.float32(0)
    one = np.float32(1)
    for number, track in enumerate(tracks):
        for k in range(len(track)):
            x, y, z = track[k]
            total = zero
            for v in range(visits.shape[1]):
                squared = (
                    (visits[0, v] - x) ** 2 + (visits[1, v] - y) ** 2 + (visits[2, v] - z) ** 2
                )
                total += visits[3, v] * max(one - squared, zero)
            seconds[number, k] = total
            for j in range(k):
                squared = (track[j, 0] - x) ** 2 + (track[j, 1] - y) ** 2 + (track[j, 2] - z) ** 2
                seconds[number, k] += durations[j] * max(one - squared, zero)
    return seconds


@compiled
def _tell_apart(
    signals: Array, precisions: Array, stakes: Array, so_far: Array, contrast: float, commit: bool
) -> Array:
    """Return tracks × delays: the fall in the expected loss at each reading.

    `so_far` holds D / 8 for each pair. With `commit`, the track's own is added to it.
    """
    tracks, delays, count = signals.shape
    gains = np.zeros((tracks, delays))
    one = np.float32(1)
    before = (stakes / (one + so_far)).sum()
    for track in range(tracks):
        distances = so_far if commit else so_far.copy()
        loss = before
        for k in range(delays):
            signal = signals[track, k].copy()
            if signal.max() < 0.02:  # no rival's gas is here
                continue
            weight = precisions[track, k] / np.float32(8)
            left = np.float32(0)
            for i in range(count):
                for j in range(count):
                    distances[i, j] += weight * min((signal[i] - signal[j]) ** 2, contrast**2)
                    left += stakes[i, j] / (one + distances[i, j])
            gains[track, k] = loss - left
            loss = left
    return gains
