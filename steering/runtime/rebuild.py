"""Feeds an estimator a long stretch of the past: a backlog, or the whole mission anew."""

import math
from bisect import bisect_left
from collections.abc import Callable, Iterator
from itertools import chain, takewhile

from msgspec.structs import replace

from steering.bus.wire import Message
from steering.mission.estimator import Estimator
from steering.records import Reading, Wind
from steering.runtime.batching import in_order
from steering.runtime.recording import bodies_by_topic

PAST = "clock", "wind", "readings"  # the topics that it is made from
_AT_ONCE = 1000  # messages or winds: fewer than the winds that an estimator remembers


def rebuild(
    old: Estimator, past: Iterator[Message], beat: Callable[[], None] = lambda: None
) -> Estimator:
    """`past` goes as far back as the messages are kept. `beat` is called often meanwhile."""
    new, first = Estimator(old.twin), next(past)
    new.intake.register.real |= old.intake.register.real
    new.wind.register.real |= old.wind.register.real
    events = old.answer.events
    # The readings of the earliest events are gone, and some of them were simulated.
    gone = takewhile(lambda event: event.end is not None and event.end < first.body.time, events)
    new.keep_events(
        [
            replace(event, trusted=False, reason="simulated readings were among its own")
            for event in gone
        ]
    )
    past, period = chain([first], past), old.twin.tick(1) - old.twin.tick(0)
    while bodies := bodies_by_topic(_up_to_a_tick(past)):
        now = bodies["clock"][-1].time + period if bodies["clock"] else math.inf
        feed(new, bodies["wind"], in_order(bodies["readings"]), now, beat)
        if bodies["clock"]:
            new.limit_time(now)
        new.update()  # now, while it still knows the winds of these readings
        beat()
    new.keep_events([replace(event, end=event.start, withdrawn=True) for event in events])
    return new


def feed(
    estimator: Estimator,
    winds: list[Wind],
    readings: list[Reading],
    now: float = math.inf,
    beat: Callable[[], None] = lambda: None,
) -> None:
    """Add samples that may span more winds than the estimator remembers.

    The `readings` are in order of time. A long span is taken in slices, and each but the last is
    fitted while its winds are still known. No fit goes beyond the mission time `now`.
    """
    if len(winds) > _AT_ONCE:
        winds = sorted(winds, key=lambda wind: wind.time)
    while len(winds) > _AT_ONCE:
        end = min(winds[_AT_ONCE].time, now)
        count = bisect_left(readings, end, key=lambda reading: reading.time)
        estimator.add_wind(winds[:_AT_ONCE])
        estimator.add(readings[:count], refit=False)
        estimator.update()
        beat()
        winds = winds[_AT_ONCE:]
        readings = readings[count:]
    estimator.add_wind(winds)
    estimator.add(readings, refit=False)


def _up_to_a_tick(past: Iterator[Message]) -> Iterator[Message]:
    """Yield the next stretch. It ends on a tick, so a backlog, which has none, stays whole."""
    for count, message in enumerate(past, 1):
        yield message
        if count >= _AT_ONCE and message.topic == "clock":
            return
