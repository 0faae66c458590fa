"""A stream with several parts and uneven times, for the tests of everything that carries one."""

import numpy as np

from tests.signals import tones, turning

POSE = {"signal": ["vector", "orientation", "degrees"], "time_unit": "ms", "taps": 2}


def poses(rows):
    """The arguments of `process`. Packets are lost, some share a stamp, and the position is missing at times."""
    rng = np.random.default_rng(3)
    kept = np.cumsum(rng.choice([1, 1, 1, 1, 2, 5], rows))
    count = kept[-1] + 1
    heading = (np.arange(count)[:, None] * 3.0 + 180) % 360 - 180
    values = np.hstack([tones(count), turning(count), heading])[kept]
    values[41::50, :3] = np.nan
    times = 10.0 * kept + rng.uniform(-1, 1, rows)
    times[30::37] = times[29:-1:37]
    return {"input": values, "t": times}


def cut(block, start, stop=None):
    return {name: rows[start:stop] for name, rows in block.items()}
