"""The records of an MCAP file that may be cut off or damaged. Each chunk stands by itself."""

import io
import mmap
import re
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from mcap import records
from mcap.data_stream import ReadDataStream
from mcap.exceptions import McapError
from mcap.opcode import Opcode
from mcap.stream_reader import breakup_chunk
from zstandard import ZstdError, frame_content_size

from steering.errors import InputError

_MAGIC = b"\x89MCAP0\r\n"
_HEAD = struct.Struct("<BQ")  # a record's opcode and length
# Every chunk of ours holds the name of its compression, a length, and the start of a zstd frame.
# The name alone would not do, since each Chunk Index at the end of a whole file has it too.
_MARK = re.compile(rb"\x04\x00\x00\x00zstd.{8}\x28\xb5\x2f\xfd", re.DOTALL)
_MARK_AT = 37  # bytes from the start of the chunk's record
_LARGEST = 64 << 20  # bytes: far above our chunks, so a larger size is damage


class Gap(NamedTuple):
    """Bytes that cannot be read."""

    size: int
    after: int = 0  # the stamp of the last message before them


def salvage(path: Path) -> Iterator[records.McapRecord | Gap]:
    try:
        with path.open("rb") as file:
            if file.read(len(_MAGIC)) != _MAGIC:
                raise InputError(f"{path}: not MCAP")
            with mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
                yield from _walk(data)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None


def _walk(data: mmap.mmap) -> Iterator[records.McapRecord | Gap]:
    at = len(_MAGIC)
    while at < len(data) and data[at : at + len(_MAGIC)] != _MAGIC:
        try:
            found, at = _read(data, at)
        except (McapError, ZstdError, ValueError, OverflowError, MemoryError, struct.error):
            mark = _MARK.search(data, at + _MARK_AT + 1)
            onward = mark.start() - _MARK_AT if mark else len(data)
            found, at = [Gap(onward - at)], onward
        yield from found


def _read(data: mmap.mmap, at: int) -> tuple[list[records.McapRecord | Gap], int]:
    """What one record holds that is of use, and where the next begins."""
    opcode, length = _HEAD.unpack_from(data, at)
    end = at + _HEAD.size + length
    # A damaged opcode or length must not pass over a chunk.
    past_own_mark = at + _MARK_AT + 1 if opcode == Opcode.CHUNK else at
    hides = _MARK.search(data, past_own_mark, min(end + _MARK_AT, len(data)))
    if not opcode or length > _LARGEST or end > len(data) or hides:
        raise ValueError("not a record")
    stream = ReadDataStream(io.BytesIO(data[end - length : end]))
    if opcode == Opcode.CHUNK:
        chunk = records.Chunk.read(stream)
        stated = frame_content_size(chunk.data) if chunk.compression == "zstd" else 0
        if max(chunk.uncompressed_size, stated) > _LARGEST:
            raise ValueError("too large")
        return [*breakup_chunk(chunk, validate_crc=True)], end
    if opcode == Opcode.MESSAGE:
        return [records.Message.read(stream, length)], end
    kinds = {Opcode.CHANNEL: records.Channel.read, Opcode.METADATA: records.Metadata.read}
    return [kinds[opcode](stream)] if opcode in kinds else [], end
