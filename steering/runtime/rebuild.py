"""A new estimator in place of one that has used simulated samples which real ones have replaced."""

from collections.abc import Callable, Iterator
from itertools import chain, islice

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
    events = old.watch.events if old.watch else {}
    kept = new.watch.events if new.watch else {}
    for name, event in events.items():
        if event.end is None or event.end >= first.body.time:
            break
        kept[name] = replace(event, trusted=False)  # its readings are gone, and some were simulated
    past, period = chain([first], past), old.twin.tick(1) - old.twin.tick(0)
    while bodies := bodies_by_topic(islice(past, _AT_ONCE)):
        new.add_wind(bodies["wind"])
        new.add(in_order(bodies["readings"]), refit=False)
        if bodies["clock"]:
            new.limit_time(bodies["clock"][-1].time + period)
        new.sources()  # now, while it still knows the winds of these readings
        beat()
    for name, event in events.items():
        kept.setdefault(name, replace(event, end=event.start, withdrawn=True))
    return new
