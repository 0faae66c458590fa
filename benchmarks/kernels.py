"""The library's speed, beside C and padasip."""

import ctypes
import os
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import padasip

from benchmarks.report import Row, best_times
from quatstream import Filter

BLOCK = 4096
STEP = 1e-4


def load_c():
    with tempfile.TemporaryDirectory() as folder:
        library, source = Path(folder, "plain.so"), Path(__file__).with_name("plain.c")
        flags = ["-O3", "-march=native", "-ffast-math", "-fPIC"]
        # Linked without -ffast-math, which would turn denormals off for this whole process.
        compiler = os.environ.get("CC", "cc")
        subprocess.run([compiler, *flags, "-c", source, "-o", library.with_suffix(".o")], check=True)
        subprocess.run([compiler, "-shared", library.with_suffix(".o"), "-o", library], check=True)
        return ctypes.CDLL(str(library))


def signals(count=BLOCK, width=4):
    return np.random.default_rng(0).standard_normal((2, count, width))


def ours(count=BLOCK, **fields):
    f = Filter(**{"mode": "identify", "step_size": STEP, **fields})
    x, d = signals(count, f.config.width)
    return partial(f.process, x, d if f.config.two_signals else None)


def in_c(function, taps):
    x, d = signals()
    arrays = np.vstack([np.zeros((taps - 1, 4)), x]), d, np.zeros((4 * taps, 4)), *np.empty((2, BLOCK, 4))
    pointers = [array.ctypes.data_as(ctypes.c_void_p) for array in arrays]
    return partial(
        function, *pointers, ctypes.c_long(BLOCK), ctypes.c_long(taps), ctypes.c_double(0.75 * STEP)
    )


def with_padasip(kind, taps, mu):
    x, d = signals()
    past = np.hstack([np.roll(x, tap, axis=0) for tap in range(taps)])
    return lambda: [kind(4 * taps, mu=mu, w="zeros").run(channel, past) for channel in d.T]


def per_sample(*calls):
    """Each call's best nanoseconds a sample, over 40 turns of at least 20 ms."""
    return [seconds / BLOCK * 1e9 for seconds in best_times(*calls, rounds=40, turn_s=0.02)]


def rows():
    c = load_c()
    values = np.ones(96)
    peak_call = partial(
        c.fma_peak, values.ctypes.data_as(ctypes.c_void_p), ctypes.c_long(100_000), ctypes.c_double(0.5)
    )
    peak = peak_call() / best_times(peak_call, rounds=40, turn_s=0.02)[0] / 1e9
    for taps in (4, 16, 64, 256):
        mine, *plain = per_sample(
            ours(taps=taps), in_c(c.four_channel_lms, taps), in_c(c.four_channel_lms_rows, taps)
        )
        what = f"`rc-wl-iqlms`, {taps} taps ({32 * taps / mine / peak:.0%} of the FMA peak)"
        yield Row.speed(what, mine, "the faster of two plain C loops", min(plain), "ns", 1.4, 2)

    mine, rival = per_sample(ours(taps=4), with_padasip(padasip.filters.FilterLMS, 4, 0.75 * STEP))
    yield Row.speed("`rc-wl-iqlms`, 4 taps", mine, "four padasip LMS filters", rival, "ns", 1000, 2000)

    reduced, wide = per_sample(ours(taps=64), ours(taps=64, algorithm="wl-iqlms"))
    what = f"`wl-iqlms` ({128 * 64 / wide / peak:.0%} of the FMA peak)"
    yield Row.speed("`rc-wl-iqlms`, 64 taps", reduced, what, wide, "ns", 3, 4)

    for mode, signal in (("predict", "quaternion"), ("predict", "vector"), ("identify", "quaternion")):
        auto, fixed = per_sample(*(ours(mode=mode, signal=signal, step_size=step) for step in ("auto", STEP)))
        yield Row.time(f'`"auto"`, 8 taps, {mode}, {signal}', auto, "a fixed step", fixed, "ns", 5, 3)

    for step in (1.0, "auto"):
        calls = ours(algorithm="rc-wl-qrls", step_size=step), with_padasip(padasip.filters.FilterRLS, 8, 0.99)
        mine, rival = per_sample(*calls)
        yield Row.speed(
            f"`rc-wl-qrls`, 8 taps, step {step}", mine, "four padasip RLS filters", rival, "ns", 100, 300
        )
