"""Parquet, by polars. Structs and short lists become columns of their own."""

from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl
from numpy.typing import NDArray

from quatstream.protocol.errors import InputError
from quatstream.sources.incoming import Incoming
from quatstream.sources.tables.binary.blocks import LONGEST_ARRAY, ROWS_A_BLOCK, BlockTable, library, rewound


def _leaves(name: str, column: pl.Expr, first: pl.Series) -> Iterator[tuple[str, pl.Expr]]:
    """`first` holds the column's first rows, which give the length of its lists."""
    kind = first.dtype
    if isinstance(kind, pl.Struct):
        for part in first.struct.fields:
            yield from _leaves(f"{name}.{part}", column.struct.field(part), first.struct.field(part))
    elif isinstance(kind, pl.Array):
        yield from _leaves(name, column.arr.to_list(), first.arr.to_list())
    elif isinstance(kind, pl.List):
        length = max(first.list.len().fill_null(0), default=0)
        for at in range(length if length <= LONGEST_ARRAY else 0):
            item = column.list.get(at, null_on_oob=True)
            yield from _leaves(f"{name}[{at}]", item, first.list.get(at, null_on_oob=True))
    elif kind != pl.Binary:
        yield name, column.cast(pl.Float64) if kind.is_decimal() else column


class ParquetTable(BlockTable):
    def __init__(self, incoming: Incoming) -> None:
        self.incoming = rewound(incoming)
        with library(incoming.name, "Parquet file"):
            self.frame = pl.scan_parquet(self.incoming.whole())
            first = self.frame.head(100).collect()
            leaves = [
                leaf for at, column in enumerate(first) for leaf in _leaves(column.name, pl.nth(at), column)
            ]
        if first.is_empty() or not leaves:
            raise InputError(f"{incoming.name} has no rows; check that the export worked")
        flat = self.frame.select(column.alias(str(at)) for at, (_, column) in enumerate(leaves))
        super().__init__([name for name, _ in leaves], self._arrays(flat))

    def are_flat(self, indices: Sequence[int]) -> bool:
        """Whether these columns are the file's own, and no parts of structs or lists."""
        return {self.columns[index].name for index in indices} <= set(self.frame.collect_schema())

    def _arrays(self, flat: pl.LazyFrame) -> Iterator[list[NDArray[Any]]]:
        with library(self.incoming.name, "Parquet file"):
            for batch in flat.collect_batches(chunk_size=ROWS_A_BLOCK):
                yield [column.to_numpy() for column in batch]
