"""How well the default settings do on public recordings, beside tuned and hindsight baselines.

python -m benchmarks.quality --data FOLDER
"""

import argparse
import itertools
from pathlib import Path

import numpy as np
import padasip

from benchmarks import recordings
from benchmarks.report import print_table
from quatstream import Filter
from quatstream.filters.algorithms import ALGORITHMS

SKIP = 50
TAPS = 8


def gain_db(baseline_error, error):
    return float(10 * np.log10(np.sum(baseline_error**2) / np.sum(error**2)))


def default_filter(rows, **fields):
    return Filter(signal="vector" if rows.shape[1] == 3 else "quaternion", **fields)


def prediction_gain(rows, horizon=1, **fields):
    error = default_filter(rows, horizon=horizon, **fields).process(rows).error
    return gain_db((rows - np.roll(rows, horizon, axis=0))[SKIP:], error[SKIP:])


def delay_line(rows):
    padded = np.vstack([np.zeros((TAPS, rows.shape[1])), rows])
    return np.hstack([padded[TAPS - tap : -tap] for tap in range(1, TAPS + 1)])


def hindsight_gain(rows):
    steps = np.diff(rows, axis=0, prepend=rows[:1])
    past = delay_line(steps)
    return gain_db(steps[SKIP:], (steps - past @ np.linalg.lstsq(past, steps)[0])[SKIP:])


def padasip_gain(rows, kind, settings):
    """One padasip filter an axis on all the axes' past: the best of `settings`, on samples or on increments."""
    steps, gains = np.diff(rows, axis=0, prepend=rows[:1]), []
    for targets, mu in itertools.product((rows, steps), settings):
        past = delay_line(targets)
        with np.errstate(all="ignore"):
            errors = [kind(past.shape[1], mu=mu, w="zeros").run(axis, past)[1] for axis in targets.T]
            gains.append(gain_db(steps[SKIP:], np.transpose(errors)[SKIP:]))
    return float(np.nanmax(gains))


def with_mean(rows):
    return [*rows, ["mean", *np.mean([row[1:] for row in rows], axis=0)]]


def prediction(streams, rivals):
    header = ["stream", "quatstream", "10 ahead", "`rc-wl-qrls`", "hindsight"]
    rows = [
        [
            name,
            prediction_gain(x),
            prediction_gain(x, 10),
            prediction_gain(x, algorithm="rc-wl-qrls"),
            hindsight_gain(x),
        ]
        for name, x in streams.items()
    ]
    if rivals:
        header += ["padasip NLMS", "padasip RLS"]
        for row, x in zip(rows, streams.values(), strict=True):
            row.append(padasip_gain(x, padasip.filters.FilterNLMS, (0.01, 0.03, 0.1, 0.3, 0.6, 1.0, 1.5)))
            row.append(padasip_gain(x, padasip.filters.FilterRLS, (0.99, 0.999, 0.9999, 1.0)))
    print_table("Prediction: dB over repeating the last sample", header, with_mean(rows))
    gains = [[prediction_gain(x, algorithm=name) for x in streams.values()] for name in ALGORITHMS]
    rows = [["mean", *np.mean(gains, axis=1)], ["worst", *np.min(gains, axis=1)]]
    print_table("One step ahead, by algorithm", ["", *ALGORITHMS], rows)


def median_predictor_error(image):
    """JPEG-LS, away from the first row and column."""
    left, upper, corner = image[1:, :-1], image[:-1, 1:], image[:-1, :-1]
    return image[1:, 1:] - np.median([left, upper, left + upper - corner], axis=0)


def photographs(data):
    rows = []
    for name in ("coffee", "chelsea"):
        image = recordings.photograph(data, name)
        error = Filter(signal="rgb", image_width=image.shape[1]).process(image.reshape(-1, 3)).error
        rows.append([name, gain_db(median_predictor_error(image), error.reshape(image.shape)[1:, 1:])])
    print_table("Predicting pixels", ["photograph", "dB over the median predictor of JPEG-LS"], rows)


def single_figures(data, streams):
    upper, lower = (recordings.leg(data, part, (4, 5, 6)) for part in ("upper", "lower"))
    half = len(lower) // 2
    error = default_filter(lower, mode="identify").process(upper, lower).error[half:]
    scaled = [
        abs(prediction_gain(x * k) / prediction_gain(x) - 1) for x in streams.values() for k in (1e-9, 1e9)
    ]
    motor = default_filter(streams["motor current"])
    peaks = []
    for frame in streams["motor current"].reshape(-1, 100, 3):
        motor.process(frame)
        peaks.append((motor.metrics["anomaly_score"], motor.metrics["anomaly_index"]))
    top = ", ".join(f"{score:.1f} at {index}" for score, index in sorted(peaks, reverse=True)[:3])
    rows = [
        [
            "upper to lower leg, second half, dB over the mean",
            gain_db(lower[half:] - lower[half:].mean(0), error),
        ],
        ["largest change of a gain on scaling by 1e-9 or 1e9", f"{100 * max(scaled):.1g}%"],
        ["motor current, the three highest anomaly scores of 100-sample frames", top],
        ["their median", float(np.median([score for score, _ in peaks]))],
    ]
    print_table("Other figures", ["what", "measured"], rows)


def endurance(streams):
    x, rows = np.resize(streams["leg gyroscope"], (1_000_000, 3)), []
    steps = {"auto": {}, "normalised 0.1": {"step_size": 0.1, "normalized": True}}
    for label, fields in steps.items():
        gains = []
        for name, rule in ALGORITHMS.items():
            f = default_filter(
                x, algorithm=name, **({"step_size": 0.1} if not rule.has_gradient and fields else fields)
            )
            finite = all(np.isfinite(f.process(x).output).all() for _ in range(10))
            gains.append(f.metrics["gain_db"] if finite else "not finite")
        rows.append([label, *gains])
    print_table(
        "Recent gain in dB after ten million samples of the leg gyroscope", ["step", *ALGORITHMS], rows
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, required=True, help="the folder of recordings")
    parser.add_argument("--quick", action="store_true", help="leave out padasip and the ten million samples")
    args = parser.parse_args()
    streams = recordings.streams(args.data)
    prediction(streams, rivals=not args.quick)
    photographs(args.data)
    single_figures(args.data, streams)
    if not args.quick:
        endurance(streams)


if __name__ == "__main__":
    main()
