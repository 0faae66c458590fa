"""What `denoise` does before its predictor: repeats, the gate, the smoothers and the wild tracker."""

from typing import NamedTuple

import numpy as np

from tests.twins.auto import SILENCE, TINY, power

ACCEPTED = ("ordinary", "confirmed", "jump", "settled", "afresh")
STARTS = ACCEPTED[2:]


class Repeats:
    def __init__(self):
        self.reading = self.rows = self.last_rows = self.hold = self.votes = 0

    def is_repeat(self, sample, quantum):
        change = np.abs(sample - self.reading).max()
        if change == 0:
            self.rows += 1
            read_again = self.rows > self.hold + 1 and (self.rows - 1) % max(self.hold, 1) == 0
            return self.votes > 0.25 and not read_again
        regular = 1 < self.rows <= 32 and abs(self.rows - self.last_rows) <= 1
        if regular and 0 < 1.5 * quantum < change:
            self.hold, self.votes = self.rows, 0.9 * self.votes + 0.1
        else:
            self.votes = max(0.9 * self.votes - 1e-6, 0)
        self.reading, self.last_rows, self.rows = sample, self.rows, 1
        return False


class Spread:
    def __init__(self, sample):
        self.squares, self.latest, self.peak = 0 * sample, sample, power(sample)
        self.count = self.quantum = self.quiet_rows = 0

    def size(self, error, level):
        granted = 0.01 * self.squares.sum() + 1e-24 * power(level) + self.quantum**2 / 4 + TINY
        size = np.sum(error**2 / (self.squares + granted))
        if self.count == 0:
            size = power(error) / power(level) if level.any() else 0
        return min(size / (1 + (8 / max(self.count, 1)) ** 4 * (self.count < 32)), 1e300)

    def add(self, sample, error, size, age):
        spread, change = self.squares.sum(), np.abs(sample - self.latest)
        weight = 30 / size if size > 30 and spread > SILENCE else 1
        self.count += 1
        self.squares = self.squares + max(0.07, 1 / self.count) * (weight * error**2 + TINY - self.squares)
        self.latest, self.peak, age = sample, max(self.peak, power(sample)), max(age, self.count)
        if change.any():
            self.quantum = min(*change[change > 0], self.quantum or np.inf)
            self.quiet_rows = self.quiet_rows + 1 if power(change) < 1e-3 * spread else 0
        if self.quiet_rows < np.clip(age // 2, 1, 16):
            return "ordinary"
        return "afresh" if age < 16 or power(change) < 1e-8 * spread else "settled"


class Gate:
    def __init__(self, withholds):
        self.withholds, self.limit, self.absurd_rows, self.spread = withholds, 400, 0, None

    def start(self, sample):
        self.spread, self.suspects = Spread(sample), []
        self.withheld = self.return_by = self.believed = 0

    def judge(self, sample, level, stretch, age):
        """The sample's kind, and how many outliers it brings to light."""
        spread = self.spread
        absurd = self.withholds and spread.count >= 8 and power(sample) / 1e12 > spread.peak > 0
        self.absurd_rows = self.absurd_rows + 1 if absurd else 0
        if 0 < self.absurd_rows <= 64:
            return "absurd", 1
        self.size = spread.size(sample - level, level)
        if self.size <= 30 and not self.suspects:
            self.believed = 0
        size, kind, outliers = self.size / max(stretch, 1) ** 3, None, 0
        if self.suspects:
            kind, outliers = self.verdict(sample, level, size)
        kind = kind or self.meet(sample, level, size)
        if kind != "withheld":
            kind = max(kind, spread.add(sample, sample - level, self.size, age), key=ACCEPTED.index)
        return kind, outliers

    def verdict(self, sample, level, size):
        away, withheld = power(sample - self.before), self.withheld
        agrees = power(sample - self.suspects[-1]) < 0.7 * away
        if not agrees and (size <= 30 or away < 0.05 * max(power(s - self.before) for s in self.suspects)):
            self.believed = 0
            self.close(0.8 if withheld else 0.5)
            return None, withheld
        patience = 16 if self.limit < 60 and not agrees else 2
        if 0 < withheld < patience and size > (1e4 if agrees else self.limit):
            self.suspects.append(sample)
            self.withheld += 1
            return "withheld", 0
        kind = "jump" if self.size > 300 else "confirmed" if withheld else "ordinary"
        self.believed, self.return_by = power(sample - level), (self.spread.count + 256) * (kind == "jump")
        self.close(4 if withheld else 1)
        return kind, 0

    def meet(self, sample, level, size):
        energy = power(sample - level)
        if size > 30:
            returns = self.spread.count < self.return_by and power(sample - self.before) < 0.05 * energy
            if returns or energy < 30 * self.believed:
                self.believed = max(self.believed, energy)
            else:
                self.suspects, self.before, self.return_by = [sample], level, 0
                self.withheld = int(self.withholds and size > self.limit)
        return "withheld" if self.withheld else "jump" if self.size > 300 else "ordinary"

    def close(self, factor):
        self.limit, self.suspects, self.withheld = np.clip(self.limit * factor, 30, 1e4), [], 0


class Smoothers:
    """A row for each smoother, and a column for each axis."""

    RATES = np.c_[[0.7, 0.4, 0.2, 0.1, 0.05, 0.02, 0.008, 0.002, 0.4, 0.15, 0.05, 0.015, 0.3, 0.15]]
    HAS_TREND, HAS_BEND = np.c_[0:14] >= 8, np.c_[0:14] >= 12

    def __init__(self, width):
        self.scores = self.levels = self.trends = self.bends = self.shares = np.zeros((14, width))
        self.level = self.rate = np.zeros(width)
        self.count = self.followed = 0

    def start(self, sample):
        self.levels, self.trends, self.bends = np.tile(sample, (14, 1)), 0 * self.trends, 0 * self.bends
        self.count, self.level = 1, sample
        self.rank()

    def coast(self):
        self.levels, self.level = self.levels + self.trends, self.level + self.mixed(self.trends)

    def follow(self, sample, rows, alert, spread):
        self.count += 1
        rates, errors = self.RATES, sample - self.levels
        trend_rates = rates**2 / (2 - rates) * self.HAS_TREND * (rates > 1 / self.count)
        self.scores = 0.985 * self.scores + errors**2
        self.bends = self.bends + self.HAS_BEND * trend_rates**2 / rates * errors / rows
        self.trends = self.trends + trend_rates * errors / rows + self.bends
        self.levels = self.levels + np.maximum(rates, 1 / self.count) * errors
        self.levels += self.trends
        due, self.followed = self.followed % 4 == 0, self.followed + 1
        if due or alert or self.count < 32:
            self.rank()
        self.level = self.mixed(self.levels)
        if due and self.count >= 8:
            best = self.scores.min(axis=0)
            behind = self.scores > 1.35 * best
            self.levels = np.where(behind, self.level, self.levels)
            self.trends = np.where(behind & self.HAS_TREND, self.mixed(self.trends), self.trends)
            fade = np.minimum(spread * 4 / 0.015 / (best + TINY), 1)
            self.scores = np.minimum(self.scores, 1.35 * best) * fade + TINY

    def rank(self):
        merits = np.maximum((self.scores.min(axis=0) + TINY) / (self.scores + TINY), 1e-3) ** 16
        self.shares = merits / merits.sum(axis=0)
        self.rate = self.mixed(np.maximum(self.RATES, 1 / (self.count + 1)))

    def mixed(self, values):
        return np.sum(self.shares * values, axis=0)


class WildTracker:
    def __init__(self):
        self.count = self.rows_behind = self.calm_rows = self.scale = self.last_distance = 0
        self.level = self.output = self.blips = self.handicap = self.share = 0

    def follow(self, sample, rival, calm, quantum):
        was_asleep = self.calm_rows >= 256
        if calm and was_asleep:
            return sample
        self.calm_rows = self.calm_rows + 1 if calm and self.blips < 0.005 else 0
        if self.count == 0 or was_asleep or self.rows_behind >= 8:
            self.level, self.output, self.last_distance = rival, rival, 0
        self.count += 1
        distance, rival_distance = np.linalg.norm([sample - self.level, sample - rival], axis=1)
        reach = max(self.scale, quantum)
        pulled = self.level + (sample - self.level) * min(1, reach / (distance + TINY))
        self.level = self.level + max(0.25, 1 / self.count) * (pulled - self.level)
        self.output = (self.output + self.level) / 2

        least = (2 + 3 / len(sample)) * reach
        blip = least < self.last_distance < 4 * least and distance < self.last_distance / 2
        self.blips += (blip - self.blips) * max(0.003, 1 / (self.count + 100))
        if self.blips > 0.005 and rival_distance > 10 * max(distance, reach):
            self.blips = max(self.blips, 0.03)
        self.last_distance = distance
        self.scale *= 1.05 if distance > self.scale else 1 / 1.05
        if calm:
            self.scale = max(self.scale, rival_distance * max(0.01, 1 / self.count) + TINY)

        behind = (distance - rival_distance) / (distance + rival_distance + quantum + TINY) / 2
        self.handicap += (behind - self.handicap) * max(0.01, 1 / self.count)
        self.rows_behind = self.rows_behind + 1 if behind > 0.3 else 0
        lead = 5 * min(self.blips, 0.03) - 0.03 - self.handicap
        self.share = np.clip(lead / 0.02, 0, 1) * (self.blips > 0.01 and self.rows_behind < 8)
        return pulled if self.share > 0.5 else sample


class Row(NamedTuple):
    sample: np.ndarray
    kind: str
    outliers: int
    level: np.ndarray
    rate: np.ndarray
    tamed: np.ndarray
    wild_output: np.ndarray
    wild_share: float
    wild_scale: float


def screen(samples, withholds=True):
    width = samples.shape[1]
    repeats, gate, smoothers, wild = Repeats(), Gate(withholds), Smoothers(width), WildTracker()
    gap = usual_gap = 0
    for sample in samples:
        kind, outliers, tamed = "missing", 0, sample
        if not np.isnan(sample).any():
            repeated = repeats.is_repeat(sample, gate.spread.quantum if gate.spread else 0)
            kind = "repeated" if repeated else "afresh"
            if smoothers.count and not repeated:
                stretch = (gap - gate.withheld + 1) / (usual_gap + 1)
                kind, outliers = gate.judge(sample, smoothers.level, stretch, smoothers.count)
                if withholds:
                    calm = kind == "ordinary" and gate.size <= 30
                    tamed = wild.follow(sample, smoothers.level, calm, gate.spread.quantum)
        if kind in ("settled", "afresh"):
            gate.start(sample)
            wild, smoothers.scores = WildTracker(), 0 * smoothers.scores
        if kind in STARTS:
            smoothers.start(sample)
        elif kind in ACCEPTED:
            spread = gate.spread.squares if gate.spread.count >= 32 else 1e290
            smoothers.follow(sample, min(gap, usual_gap + 4) + 1, gate.size > 4 * width, spread)
            if gap or usual_gap > 1e-3:
                usual_gap += 0.05 * (min(gap, 32) - usual_gap)
        elif gap + 1 <= usual_gap + 4:
            smoothers.coast()
        gap = 0 if kind in ACCEPTED else gap + 1
        yield Row(
            sample,
            kind,
            outliers,
            smoothers.level,
            smoothers.rate,
            tamed,
            wild.output,
            wild.share,
            wild.scale,
        )
