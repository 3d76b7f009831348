"""How long a NetCDF file in a classic format must be.

The NetCDF library reads what is missing from such a file as zeros, and does not say where a
variable lies. So the header is read here, as the NetCDF User Guide's "File Format Specifications"
has it.
"""

import math
from pathlib import Path
from typing import BinaryIO

_TYPE_SIZES = {1: 1, 2: 1, 3: 2, 4: 4, 5: 4, 6: 8, 7: 1, 8: 2, 9: 4, 10: 8, 11: 8}  # in bytes


def classic_length(path: Path, records: int) -> int:
    """The byte at which the last value ends, in a file that the library has opened."""
    with path.open("rb") as file:
        header = _Header(file)
        dimensions = [header.dimension() for _ in range(header.list_length())]
        header.skip_attributes()
        variables = [header.variable(dimensions) for _ in range(header.list_length())]
    # A record holds one slab of each variable on the unlimited dimension. Several are padded.
    slabs = [size for _, size, in_records in variables if in_records]
    record = sum(map(_padded, slabs)) if len(slabs) > 1 else sum(slabs)
    ends = [
        begin + size + (records - 1) * record * in_records
        for begin, size, in_records in variables
        if records or not in_records
    ]
    return max(ends, default=0)


class _Header:
    """Reads the fields of a header one after another."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        version = int.from_bytes(file.read(4)[3:])
        self._count_size = 8 if version == 5 else 4
        self._offset_size = 4 if version == 1 else 8
        self._count()  # of the records, which a file that is streamed leaves open

    def list_length(self) -> int:
        self._number(4)  # the tag that says what is listed
        return self._count()

    def dimension(self) -> int:
        """Its length, which is 0 for the unlimited one."""
        self._skip(self._count())  # the name
        return self._count()

    def skip_attributes(self) -> None:
        for _ in range(self.list_length()):
            self._skip(self._count())
            size = _TYPE_SIZES.get(self._number(4), 1)
            self._skip(size * self._count())

    def variable(self, dimensions: list[int]) -> tuple[int, int, bool]:
        """Where it begins, its size or that of one record of it, and whether it is in records."""
        self._skip(self._count())
        shape = [dimensions[self._count()] for _ in range(self._count())]
        self.skip_attributes()
        size = _TYPE_SIZES.get(self._number(4), 1) * math.prod(filter(None, shape))
        self._count()  # the size again, which overflows for a large variable
        return self._number(self._offset_size), size, 0 in shape

    def _count(self) -> int:
        return self._number(self._count_size)

    def _number(self, size: int) -> int:
        return int.from_bytes(self._file.read(size), "big")

    def _skip(self, size: int) -> None:
        self._file.seek(_padded(size), 1)


def _padded(size: int) -> int:
    return size + -size % 4
