"""A new estimator in place of one that has used simulated samples which real ones have replaced."""

from collections.abc import Callable, Iterator
from itertools import chain, islice, takewhile

from msgspec.structs import replace

from steering.bus.wire import Message
from steering.mission.estimator import Estimator
from steering.runtime.batching import in_order
from steering.runtime.recording import bodies_by_topic

PAST = "clock", "wind", "readings"  # the topics that it is made from
_AT_ONCE = 1000  # messages: fewer than the winds that an estimator remembers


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
    while bodies := bodies_by_topic(islice(past, _AT_ONCE)):
        new.add_wind(bodies["wind"])
        new.add(in_order(bodies["readings"]), refit=False)
        if bodies["clock"]:
            new.limit_time(bodies["clock"][-1].time + period)
        new.update()  # now, while it still knows the winds of these readings
        beat()
    new.keep_events([replace(event, end=event.start, withdrawn=True) for event in events])
    return new
