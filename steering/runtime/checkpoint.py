"""The inverse node's state in a file, so that neither a restart nor the report begins anew."""

from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from steering.errors import writing
from steering.mission.estimator import Estimator
from steering.mission.offline.twin import Twin

CHECKPOINT_FILE = ".checkpoint"
_FORMAT = 1  # one of another format is passed over, as a stale cache is


class Checkpoint(NamedTuple):
    estimator: Estimator
    stamp: int = 0  # of the last message that it has taken in
    readings: int = 0  # messages of that topic so far
    refused: tuple[tuple[str, int], ...] = ()  # by the hub: why, and how many


def save(run: Path, checkpoint: Checkpoint) -> None:
    draft = run / f"{CHECKPOINT_FILE}-draft"
    content = [_FORMAT, checkpoint.estimator.save(), *checkpoint[1:]]
    with writing(draft):
        draft.write_bytes(msgspec.msgpack.encode(content, enc_hook=_pack))
        draft.replace(run / CHECKPOINT_FILE)


def load(run: Path | None, twin: Twin) -> Checkpoint | None:
    if run is None:
        return None
    try:
        data = (run / CHECKPOINT_FILE).read_bytes()
        version, saved, *rest = msgspec.msgpack.decode(data, ext_hook=_unpack)
        if version != _FORMAT:
            return None
        (estimator := Estimator(twin)).load(saved)
    except (OSError, ValueError, TypeError, LookupError, msgspec.MsgspecError):
        return None
    return Checkpoint(estimator, *rest)


def _pack(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value.item()
    return msgspec.msgpack.Ext(
        1, msgspec.msgpack.encode([value.dtype.str, value.shape, value.tobytes()])
    )


def _unpack(_: int, data: memoryview) -> np.ndarray:
    kind, shape, content = msgspec.msgpack.decode(data)
    return np.frombuffer(content, kind).reshape(shape).copy()
