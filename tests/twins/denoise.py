"""What `denoise` does after its predictor, whose answers are given: shrinking, `smoothness` and `lookahead`."""

from typing import NamedTuple

import numpy as np

from tests.twins.auto import TINY, power
from tests.twins.denoise_screen import ACCEPTED, STARTS, screen

PROBES = [np.poly(roots) for roots in ([1] * 4, [1] * 4 + [-1] * 2, [1] * 2 + [-1] * 4)]


class NoiseProbe:
    def __init__(self, width):
        self.run, self.bands, self.probed = [], np.zeros((3, width)), 0
        self.unbroken = self.starved = 0

    def skip(self):
        self.run, self.unbroken = self.run if self.starved >= 64 else [], 0

    def hear(self, sample):
        self.unbroken += 1
        self.starved = 0 if self.unbroken > 6 else self.starved + 1
        self.run = [sample, *self.run[:6]]
        if len(self.run) == 7 and (sample != self.run[1]).any():
            self.probed += 1
            heard = np.array([taps @ self.run[: len(taps)] / np.linalg.norm(taps) for taps in PROBES]) ** 2
            if self.probed > 16:
                heard = np.minimum(heard, 4 * self.bands + 1e-9 * heard) / 0.9205
            self.bands = self.bands + max(0.002, 1 / self.probed) * (heard - self.bands)


class Shrunk(NamedTuple):
    cleaned: np.ndarray
    noise: np.ndarray
    passed: np.ndarray


def shrink(rows, predictions):
    width = predictions.shape[1]
    probe, count, gap, last_gap = NoiseProbe(width), 0, 0, 0
    level = rate = latest = trust = level_error = prediction_error = variance = surge = np.zeros(width)

    def mean_square(mean, error, rate):
        return mean + max(rate, 1 / count) * (error**2 + TINY - mean) if count > 1 else error**2 + TINY

    for row, prediction in zip(rows, predictions, strict=True):
        if row.kind in ("settled", "afresh"):
            probe, count = NoiseProbe(width), 0
        if row.kind in ACCEPTED:
            if row.kind in STARTS:
                probe.run = []
            elif gap != last_gap:
                probe.skip()
            probe.hear(row.sample)
            gap, last_gap = 0, gap
        elif row.kind != "repeated":
            gap += 1
        noise, passed = np.minimum(probe.bands.min(axis=0), 2 * variance), np.ones(width)
        if row.kind in STARTS:
            latest = row.sample
        elif row.kind in ACCEPTED:
            count += 1
            level_error = mean_square(level_error, row.sample - level, 0.02)
            prediction_error = mean_square(prediction_error, row.sample - prediction, 0.02)
            trust = np.clip(10 * (1 - prediction_error / level_error), 0, 1)
            error = row.sample - (level + trust * (prediction - level))
            variance, surge = mean_square(variance, error, 0.04), mean_square(surge, error, 0.25)
            passed = np.maximum(1 - noise * (1.42 - 0.3 * trust) / np.maximum(variance, 0.45 * surge), rate)
            latest = row.sample - (1 - passed) * error
        elif row.kind == "repeated":
            latest = latest + row.level - level
        else:
            latest = level + trust * (prediction - level)
        level, rate, share = row.level, row.rate, row.wild_share
        yield Shrunk(
            share * row.wild_output + (1 - share) * latest,
            noise + 4 * share * row.wild_scale**2 / width,
            share * 0.15 + (1 - share) * passed,
        )


def calm(rows, shrunk, smoothness):
    output, drift = None, 0
    for row, (cleaned, noise, _) in zip(rows, shrunk, strict=True):
        if smoothness < 1 and row.kind in ACCEPTED:
            output = row.sample + smoothness * (cleaned - row.sample)
        elif smoothness > 1 and row.kind not in STARTS and output is not None:
            drift, slack = 0.7 * drift + 0.3 * (cleaned - output), noise.sum() * (smoothness - 1) ** 2 / 4
            output = cleaned - (cleaned - output) * (1 - smoothness**-2) * slack / (
                slack + power(drift) + TINY
            )
        else:
            output, drift = cleaned, 0
        yield output


def spline(change, belief, points, uses, step):
    """Kalman's filter and Rauch's smoother. Returns the fit, each point's share in it, and the belief `step` on."""
    (mean, covariance), filtered = belief, []
    for t, (point, use) in enumerate(zip(points, uses, strict=True)):
        if use == "break":
            mean, covariance = np.array([point, 0 * point]), np.diag([1e6, 1e4])
        if use:
            gain = covariance[0] / (covariance[0, 0] + 1)
            mean, covariance = (
                mean + np.outer(gain, point - mean[0]),
                covariance - np.outer(gain, covariance[0]),
            )
        move = np.array([[1, 1], [0, 1 if use else 0.85]])
        predicted = move @ mean, move @ covariance @ move.T + np.diag([0, change])
        filtered.append((mean, covariance, move, *predicted))
        mean, covariance = predicted
        if t + 1 == step:
            belief = predicted
    fits, shares = [], []
    for (own, own_covariance, move, predicted, spread), later in zip(
        filtered[::-1], ["break", *uses[:0:-1]], strict=True
    ):
        if later == "break":
            mean, covariance = own, own_covariance
        else:
            back = own_covariance @ move.T @ np.linalg.inv(spread + 1e-30 * np.eye(2))
            mean, covariance = (
                own + back @ (mean - predicted),
                own_covariance + back @ (covariance - spread) @ back.T,
            )
        fits.append(mean[0])
        shares.append(covariance[0, 0] + 0 * mean[0])
    return fits[::-1], shares[::-1], belief


def uses_of(rows, previous):
    """What the splines do with each row of a window, and at which points."""
    kinds, points = [row.kind for row in rows], [row.tamed for row in rows]
    uses, verdict = [None] * len(rows), None
    for t, row in reversed(list(enumerate(rows))):
        if row.wild_share > 0.5:
            uses[t] = "used" if row.kind in ("withheld", *ACCEPTED) else None
        elif row.kind in ACCEPTED:
            verdict, after_gap = row.kind, [previous, *kinds][t] == "missing"
            uses[t] = "break" if row.kind == "afresh" or (row.kind == "jump" and not after_gap) else "used"
        elif row.kind == "withheld":
            uses[t] = {"jump": "break", "confirmed": "used"}.get(verdict)
        if row.outliers and row.kind != "absurd":
            verdict = None
        if row.kind == "afresh" and "afresh" in kinds[t + 1 : t + 6]:
            again = kinds.index("afresh", t + 1)
            points[t], uses[t + 1 : again] = points[again], [None] * (again - t - 1)
    return np.nan_to_num(points), uses


def look_ahead(rows, shrunk, lookahead, smoothness):
    """An output for each row that has its window, after `lookahead` for the rows before the stream."""
    zero, ahead = 0 * shrunk[0].noise, min(lookahead, 64)
    step, changes = max(ahead // 3, 1), [1e4, *(1.5 / 2.0 ** np.arange(7)) ** 4]
    rows = [rows[0]._replace(kind="missing", tamed=zero)] * lookahead + rows
    shrunk = [Shrunk(zero, zero, zero)] * lookahead + shrunk
    beliefs, past = [(np.array([zero, zero]), np.zeros((2, 2)))] * len(changes), 0
    for start in range(0, len(rows) - lookahead, step):
        window = slice(start, start + ahead + 1)
        points, uses = uses_of(rows[window], rows[max(start - 1, 0)].kind)
        fits, shares, beliefs = zip(
            *(spline(*pair, points, uses, step) for pair in zip(changes, beliefs, strict=True)), strict=True
        )
        cleaned, noise, passed = np.swapaxes(shrunk[window], 0, 1)
        accepted = np.c_[[row.kind in ACCEPTED for row in rows[window]]]
        fits = np.array([*fits, np.where(accepted, cleaned, points)]).swapaxes(0, 1)
        shares = np.array([*shares, np.where(accepted, passed, 1)]).swapaxes(0, 1)
        misfits = np.minimum((points[:, None] - fits) ** 2 / (noise[-1] * smoothness**2 + TINY), 1e6)
        risks = np.minimum(misfits, 30) + 2.6 * shares
        for t in range(step):
            later = [risk for risk, use in zip(risks[t:], uses[t:], strict=True) if use]
            summed = past + 0 * risks[t] + sum(0.9**k * risk for k, risk in enumerate(later))
            if uses[t]:
                past = 0.9 * (past + risks[t])
                yield mix(fits[t], summed + np.maximum(misfits[t] - 30, 0))
            else:
                yield mix(fits[t, :-1], summed[:-1])


def mix(fits, risks):
    excess = risks - risks.min(axis=0)
    excess = 0.4 * excess + 0.6 * np.minimum(excess, 5).mean(axis=1, keepdims=True)
    shares = np.maximum(1 - (excess - excess.min(axis=0)) / 20, 0) ** 8
    return np.sum(shares * fits, axis=0) / shares.sum(axis=0)


@np.errstate(over="ignore")
def denoise(samples, predictions, outliers="auto", smoothness=1, lookahead=0):
    """The outputs, and the kind of each row."""
    rows = list(screen(samples, outliers == "auto"))
    shrunk = list(shrink(rows, predictions))
    outputs = look_ahead(rows, shrunk, lookahead, smoothness) if lookahead else calm(rows, shrunk, smoothness)
    return np.array(list(outputs))[: len(samples)], rows


def onto_grid(samples, steps):
    """Samples that came `steps` of the usual time apart, moved to even times. Also the shifts and the lateness."""
    late, slopes, rows = 0, [0 * samples[0]], []
    for before, sample, step in zip([0 * samples[0], *samples], samples, steps, strict=False):
        late = np.clip(0.7 * late + step - 1, -2, 2)
        slopes.append((sample - before) / step)
        shift = np.median([*slopes[-2:], 0 * sample], axis=0) * late
        rows.append((sample - shift, shift, late + 0 * sample))
    return np.swapaxes(rows, 0, 1)


def off_grid(answers, shifts, lateness):
    most = 4 * np.abs(np.diff(answers, axis=0, prepend=0) * lateness)
    return answers + np.clip(shifts, -most, most)
