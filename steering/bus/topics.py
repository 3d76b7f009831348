"""A table of topics: what each carries, and how it is delivered."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from steering.bus.notices import Rejection, Trimmed, UserTopic
from steering.errors import InputError

Delivery = Literal["every", "latest"]
USER_PREFIX = "user/"


@dataclass(frozen=True)
class Topic:
    """`every` message is delivered once and in order; of `latest`, only the newest of each key."""

    type: Any
    delivery: Delivery
    key: str | None = None  # the field that tells the topic's streams apart
    recorded: bool = True
    traced: bool = False  # a `Trace` travels beside the body
    fault: Callable[[Any], str | None] | None = None  # why a well-typed body is refused
    finite: bool = True  # a body with a NaN or an infinity is refused
    closes: Callable[[Any], bool] | None = None  # whether, from this body on, intake is closed
    intake: bool = False  # it is refused once intake is closed
    cuts: bool = False  # a checkpoint: the journal may begin a new segment here


_OWN = {
    "trimmed": Topic(Trimmed, "every", recorded=False),
    "rejections": Topic(Rejection, "every"),
    "topics": Topic(UserTopic, "latest", "name", recorded=False),
}
_USER_TOPIC = Topic(dict[str, Any], "every")


class Topics(dict[str, Topic]):
    """The given topics and the hub's own. Names that begin with `user/` are free for any map."""

    def __init__(self, topics: Mapping[str, Topic]) -> None:
        super().__init__({**topics, **_OWN})

    def __missing__(self, name: str) -> Topic:
        if name.startswith(USER_PREFIX):
            return _USER_TOPIC
        raise InputError(
            f"no topic is named {name!r}: there are {', '.join(self)} and {USER_PREFIX}ANYTHING"
        )
