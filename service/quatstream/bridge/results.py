"""The bridge's results as JSON, one object a sample."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec

from quatstream.protocol.rows import Array, Result
from quatstream.sources.devices.readings import Reading

Record = dict[str, Any]

encode = msgspec.json.Encoder(decimal_format="number").encode


def records(
    topic: str, seq: int, readings: Sequence[Reading], inputs: Array, result: Result, axes: str
) -> Iterator[Record]:
    """`t` is the device's own time, exactly. `timestamp` is in seconds, for plotting."""
    fields = {"input": inputs.tolist()} | {name: rows.tolist() for name, rows in result._asdict().items()}
    for index, reading in enumerate(readings):
        seconds = time.time() if reading.seconds is None else reading.seconds
        rows = {name: dict(zip(axes, rows[index], strict=True)) for name, rows in fields.items()}
        yield (
            {"seq": seq + index, "t": reading.t, "timestamp": seconds}
            | rows
            | ({"topic": topic} if topic else {})
        )
