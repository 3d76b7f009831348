"""The inverse node's state in a file, so that neither a restart nor the report begins anew.

The file is MessagePack: a list of the format's number, the estimator's state, and the fields of
`Checkpoint` after its first. An array is extension 1, a list of its dtype, its shape and its bytes.
"""

from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np

from steering.bus.recording import sync
from steering.errors import writing
from steering.mission.estimator import Estimator, EstimatorState
from steering.mission.offline.twin import Twin
from steering.runtime.checkpoint_1 import migrate

CHECKPOINT_FILE = ".checkpoint"
_FORMAT = 2  # Format 1 is migrated. Any other is passed over, as a stale cache is.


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
        sync(draft)  # or a power cut could leave an empty file in the old one's place
        draft.replace(run / CHECKPOINT_FILE)


def load(run: Path | None, twin: Twin) -> Checkpoint | None:
    """Return the run's checkpoint, or None if it has none that can be read."""
    if run is None:
        return None
    try:
        data = (run / CHECKPOINT_FILE).read_bytes()
        version, saved, *rest = msgspec.msgpack.decode(data, ext_hook=_unpack)
        if version not in (1, _FORMAT):
            return None
        estimator = Estimator(twin)
        if version == 1:
            saved = migrate(saved, estimator.tracker.parts.assumed.errors)
        estimator.load(msgspec.convert(saved, EstimatorState, dec_hook=_as_array))
    except (OSError, ValueError, TypeError, LookupError, msgspec.MsgspecError):
        return None
    return Checkpoint(estimator, *rest)


def _pack(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value.item()
    content = msgspec.msgpack.encode([value.dtype.str, value.shape, value.tobytes()])
    return msgspec.msgpack.Ext(1, content)


def _unpack(_: int, data: memoryview) -> np.ndarray:
    kind, shape, content = msgspec.msgpack.decode(data)
    return np.frombuffer(content, kind).reshape(shape).copy()


def _as_array(_: type, value: Any) -> np.ndarray:
    return np.asarray(value)
