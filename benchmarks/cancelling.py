"""How well `cancel` does with nothing set, on real wrists and with references that are unrelated.

python -m benchmarks.cancelling --data FOLDER
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
from numba import njit
from scipy import signal

from benchmarks import recordings
from benchmarks.report import print_table
from quatstream import Filter

RECORDED_RATE = 256
PEER_RATE = 25
"""The peer's taps are spaced to this rate, and the pulse is sought at it."""


def wrists(data, rate):
    """The pulse signal, the accelerometer, and the true rate in each window, for each recording."""
    for path in sorted((data / "pulse").glob("*_bpm.csv")):
        rows, truth = (
            np.loadtxt(p, delimiter=",", skiprows=1) for p in (str(path).replace("_bpm", ""), path)
        )
        rows = signal.resample_poly(rows, rate, RECORDED_RATE, axis=0, padtype="mean")
        yield rows[:, :1], rows[:, 1:4], truth


def band_passed(rows, rate):
    return signal.sosfilt(signal.butter(2, [0.7, 4], "band", fs=rate, output="sos"), rows - rows[0], axis=0)


def windows_right(rows, rate, truth):
    """The percentage of windows whose highest spectral peak is within 5 beats a minute of the truth."""
    pulse, hop = band_passed(rows, rate).ravel(), rate // PEER_RATE
    beats = 60 * np.fft.rfftfreq(2048, hop / rate)
    misses = []
    for start, stop, true in truth[truth[:, 1] * rate <= len(pulse)]:
        window = pulse[int(start * rate) : int(stop * rate) : hop]
        heights = np.abs(np.fft.rfft(window * np.hanning(len(window)), 2048)) * (beats > 50) * (beats < 200)
        misses.append(abs(beats[heights.argmax()] - true))
    return 100 * np.mean(np.array(misses) <= 5)


@njit
def nlms_errors(regressors, targets, step):
    weights, errors = np.zeros(regressors.shape[1]), targets.copy()
    for n, x in enumerate(regressors):
        errors[n] -= np.sum(weights * x)
        weights += step * errors[n] / (np.sum(x * x) + 0.01 * len(x)) * x
    return errors


def peer(read, motion, rate, taps, step):
    x, hop = band_passed(motion, rate), rate // PEER_RATE
    lagged = np.hstack([x[np.maximum(np.arange(len(x)) - tap * hop, 0)] for tap in range(taps)])
    return nlms_errors(lagged / x.std(), band_passed(read, rate).ravel(), step / hop)


def pulse(data):
    rows = []
    for rate in (RECORDED_RATE, 125, 50):
        scores = []
        for read, motion, truth in wrists(data, rate):
            ours = Filter(mode="cancel", signal="scalar", input_width=3).process(motion, read).output
            peers = (
                peer(read, motion, rate, *setting) for setting in itertools.product((8, 16), (0.03, 0.1, 0.3))
            )
            scores.append([windows_right(answer, rate, truth) for answer in (read, ours, *peers)])
        raw, ours, *peers = np.mean(scores, axis=0)
        rows.append([rate, raw, max(peers), ours])
    header = ["Hz", "raw", "band-pass and NLMS, tuned with hindsight", "`cancel`"]
    print_table("A wrist's pulse: % of 8 s windows within 5 beats a minute", header, rows)


def harm(data):
    streams = [rows[:6000, :3] for rows in recordings.streams(data).values()]
    rows = []
    for level in ("remove", "keep"):
        margins = []
        for wanted, reference in zip(streams, streams[3:] + streams[:3], strict=True):
            count = min(len(wanted), len(reference))
            wanted = wanted[:count] - signal.savgol_filter(wanted[:count], 201, 1, axis=0)
            output = (
                Filter(mode="cancel", signal="vector", level=level).process(reference[:count], wanted).output
            )
            damage = np.sum((output - wanted)[count // 2 :] ** 2) / np.sum(wanted[count // 2 :] ** 2)
            margins.append(-10 * np.log10(max(damage, 1e-10)))
        rows.append([level, np.median(margins), min(margins)])
    title = "An unrelated reference: the damage to the second half, in dB below the signal, up to 100"
    print_table(title, ["`level`", "median", "worst"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of recordings")
    data = parser.parse_args().data
    pulse(data)
    harm(data)


if __name__ == "__main__":
    main()
