"""NumPy's .npy files, a block at a time. Pickled objects are never loaded."""

from collections.abc import Iterator
from io import BytesIO
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from quatstream.protocol.errors import InputError
from quatstream.sources.incoming import CHUNK, Incoming
from quatstream.sources.notes import Notes
from quatstream.sources.tables.binary.blocks import BlockTable

_MOST_COLUMNS = 1024
_LONGEST_HEADER = 1 << 17


class ArrayTable(BlockTable):
    def __init__(self, incoming: Incoming, notes: Notes) -> None:
        self.incoming = incoming
        try:
            first = npy.read_magic(incoming) == (1, 0)
            # NumPy would read all that the header claims to be before it looks at the length.
            claim = incoming.read(2 if first else 4)
            header = BytesIO(claim + incoming.read(min(int.from_bytes(claim, "little"), _LONGEST_HEADER)))
            read_header = npy.read_array_header_1_0 if first else npy.read_array_header_2_0
            shape, self._by_column, self._dtype = read_header(header, _LONGEST_HEADER)
        except (ValueError, TypeError, TokenError, RecursionError, MemoryError) as error:
            raise InputError(f"{incoming.name} is a damaged .npy file ({error}); save it again") from None
        self._check(shape)
        self._shape, self._origin = shape, incoming.consumed
        self._length, self._width = shape[0], shape[1] if len(shape) > 1 else 1
        super().__init__(self._dtype.names or [""] * self._width, self._arrays())
        notes.say(f"{incoming.name}: a NumPy array of shape {shape}.")

    def _check(self, shape: tuple[int, ...]) -> None:
        name, dtype = self.incoming.name, self._dtype
        kinds = {dtype[field].kind for field in dtype.names or ()}
        if not (kinds <= set("fiubSUM") if kinds else dtype.kind in "fiu"):
            raise InputError(f"{name} holds values of type {dtype}; save an array of real numbers")
        if dtype.itemsize > CHUNK or any(not dtype[field].itemsize for field in dtype.names or ()):
            raise InputError(
                f"{name} has a field of no size, or of a huge one; save an array of real numbers"
            )
        if len(shape) not in ((1,) if dtype.names else (1, 2)) or min(shape) < 1:
            raise InputError(
                f"{name} has shape {shape}; save one row for each sample, such as (n, 3) or (n, 4)"
            )
        if len(shape) == 2 and (shape[1] > _MOST_COLUMNS or (shape[0] in (3, 4) and shape[1] > 16)):
            raise InputError(f"{name} has shape {shape}, with samples across; save its transpose")
        if self._by_column and self.incoming.live:
            raise InputError(f"{name} is in Fortran order, which a pipe cannot carry; name the file instead")

    def _values(self, data: bytes, count: int) -> NDArray[Any]:
        if len(data) < count * self._dtype.itemsize:
            raise InputError(f"{self.incoming.name} ends before its {self._length:,} rows do; copy it again")
        return np.frombuffer(data, self._dtype)

    def _arrays(self) -> Iterator[list[NDArray[Any]]]:
        size, file = self._dtype.itemsize, self.incoming.file
        step = max(1, CHUNK // (size * self._width))
        for start in range(0, self._length, step):
            count = min(step, self._length - start)
            if self._by_column and not self._dtype.names:
                columns = []
                for index in range(self._width):
                    file.seek(self._origin + size * (index * self._length + start))
                    columns.append(self._values(file.read(size * count), count))
                yield columns
            else:
                rows = self._values(self.incoming.read(size * count * self._width), count * self._width)
                names = self._dtype.names
                yield [rows[name] for name in names] if names else list(rows.reshape(count, -1).T)

    def mapped(self, copy: IO[bytes]) -> list[NDArray[Any]]:
        """The columns of a copy of this file, to be changed in place."""
        array = np.memmap(copy, self._dtype, "r+", self._origin, self._shape, "F" if self._by_column else "C")
        names = self._dtype.names
        return [array[name] for name in names] if names else list(array.reshape(self._length, -1).T)
