"""Denoising: a level for the predictor to start from, and how much of its error to put back.

A prediction ignores the newest sample. The best linear estimate of a sample in white noise is

    clean = sample - (noise variance / error variance) * error

on each axis. For an image the axes are brightness and two colour differences, since edges lie mostly
in the first and so the other two can be smoothed much harder.
"""

from quatstream.filters.kernels.compiler import inline, kernel
from quatstream.filters.kernels.layout import LEVELLED, PIXELS, PROBE_SPAN, TINY, TRACKERS
from quatstream.filters.kernels.memory import power, scalars_at
from quatstream.filters.kernels.vectors import (
    Pointer,
    Record,
    Vector,
    fma,
    greater,
    lane,
    lesser,
    load4,
    move,
    pack,
    spread4,
    store,
    totals,
)

_RATES = (0.7, 0.4, 0.2, 0.1, 0.05, 0.02, 0.008, 0.002, 0.4, 0.15, 0.05, 0.015)
_FIRST_WITH_TREND = 8
_SCORE_MEMORY = 0.985
_ERROR_RATE = 0.03
_PIXEL_ERROR_RATE = 0.07
_NOISE_RATE = 0.002
_CLIP, _CLIP_GAIN = 4.0, 1 / 0.9205
"""A probe's power counts up to _CLIP times the estimate, so that bursts of signal do not pass for noise.
_CLIP_GAIN makes up for what that takes from Gaussian noise."""
_MARGIN = 1.2
"""The error variance is a short, rough average: a small excess over the noise is taken for chance."""


@kernel
def track_levels(p: Record, m: Pointer, count: int) -> None:
    """Mix exponential smoothers of many memories, some with a trend, by their recent errors on each axis.

    `levels[i]` is the mix before sample i, and `floors[i]` its rate: the least share of the error to keep.
    """
    s = scalars_at(m)
    trackers = m + p.trackers
    mixed = load4(trackers + 12 * TRACKERS)
    store(m + p.levels, mixed)
    floor = load4(trackers + (12 * TRACKERS + 4))
    for i in range(count):
        known, sample = m[p.known + i] != 0.0, load4(m + (p.targets + 4 * i))
        store(m + (p.floors + 4 * i), floor)
        if known:
            s.tracked += 1.0
            best = spread4(1e300)
            for k in range(TRACKERS):
                at, rate = trackers + 12 * k, _RATES[k]
                level, trend, score = load4(at), load4(at + 4), load4(at + 8)
                e = sample - level
                if s.tracked > 1.0 and p.adapt:
                    score = fma(score, _SCORE_MEMORY, e * e)
                if s.tracked * rate > 1.0 and k >= _FIRST_WITH_TREND:
                    trend = fma(e, rate * rate / (2.0 - rate), trend)
                score = greater(score, TINY)
                store(at, fma(e, max(rate, 1.0 / s.tracked), level) + trend)
                store(at + 4, trend)
                store(at + 8, score)
                best = lesser(best, score)
            shares = mixed = floor = spread4(0.0)
            for k in range(TRACKERS):
                share = greater(best / load4(trackers + (12 * k + 8)), 1e-9)
                for _ in range(5):
                    share = share * share
                shares = shares + share
                mixed = fma(share, load4(trackers + 12 * k), mixed)
                floor = fma(share, max(_RATES[k], 1.0 / (s.tracked + 1.0)), floor)
            mixed, floor = mixed / shares, floor / shares
        store(m + (p.levels + 4 * i + 4), mixed)
    store(trackers + 12 * TRACKERS, mixed)
    store(trackers + (12 * TRACKERS + 4), floor)


@inline
def _colour_axes() -> tuple[Vector, Vector, Vector]:
    a, b, c = 3.0**-0.5, 2.0**-0.5, 6.0**-0.5
    return pack(a, a, a, 0.0), pack(b, 0.0, -b, 0.0), pack(c, -2.0 * c, c, 0.0)


@inline
def _to_axes(p: Record, sample: Vector) -> Vector:
    if p.source != PIXELS:
        return sample
    a, b, c = _colour_axes()
    return totals(a * sample, b * sample, c * sample, spread4(0.0))


@inline
def _from_axes(p: Record, sample: Vector) -> Vector:
    if p.source != PIXELS:
        return sample
    a, b, c = _colour_axes()
    return a * lane(sample, 0) + b * lane(sample, 1) + c * lane(sample, 2)


@kernel
def _probe_noise(p: Record, m: Pointer, sample: Vector) -> Vector:
    """White noise is as strong in every band, so take the quietest of three high bands for its variance."""
    s = scalars_at(m)
    past, bands = m + p.noise, m + (p.noise + 4 * PROBE_SPAN)
    a, b, c = sample - load4(past), sample - load4(past + 4), sample - load4(past + 8)
    d, e, f = sample - load4(past + 12), sample - load4(past + 16), sample - load4(past + 20)
    move(past + 4, past, 4 * (PROBE_SPAN - 1))
    store(past, sample)
    s.run += 1.0
    if s.run > PROBE_SPAN and power(a) > 0.0:
        s.probed += 1.0
        # (1 - z)^4, (1 - z)^4 (1 + z)^2 and (1 - z)^2 (1 + z)^4, each scaled to pass white noise unchanged.
        probes = (
            (4.0 * (a + c) - 6.0 * b - d) * 70.0**-0.5,
            (2.0 * (a + e) + (b + d) - 4.0 * c - f) * 28.0**-0.5,
            (2.0 * (a + e) - (b + d) - 4.0 * c + f) * 28.0**-0.5,
        )
        for k in range(3):
            band, heard = load4(bands + 4 * k), probes[k] * probes[k]
            if s.probed > 16.0:
                heard = lesser(heard, fma(band, _CLIP, heard * 1e-9)) * _CLIP_GAIN
            store(bands + 4 * k, fma(heard - band, max(_NOISE_RATE, 1.0 / s.probed), band))
    return lesser(lesser(load4(bands), load4(bands + 4)), load4(bands + 8))


@kernel
def clean(p: Record, m: Pointer, count: int) -> None:
    s = scalars_at(m)
    variances = m + (p.noise + 4 * PROBE_SPAN + 12)
    for i in range(count):
        guess, sample = load4(m + (p.guesses + 4 * i)), load4(m + (p.targets + 4 * i))
        if m[p.known + i] == 0.0:
            s.run = 0.0
            store(m + (p.cleaned + 4 * i), guess)
            continue
        noise = _probe_noise(p, m, _to_axes(p, sample))
        if p.noise_variance >= 0.0:
            # A grey picture has one noise in all three channels, which all falls on brightness.
            grey = p.source == PIXELS and lane(noise, 1) + lane(noise, 2) < 1e-12 * lane(noise, 0)
            noise = spread4(p.noise_variance * (3.0 if grey else 1.0))
        if s.cleaned > 0.0:
            e = _to_axes(p, sample - guess)
            rate = max(_PIXEL_ERROR_RATE if p.source == PIXELS else _ERROR_RATE, 1.0 / s.cleaned)
            variance = fma(fma(e, e, TINY) - load4(variances), rate, load4(variances))
            store(variances, variance)
            most = spread4(1.0)
            if p.source == LEVELLED and p.noise_variance < 0.0:  # The probes may take signal for noise.
                most = most - load4(m + (p.floors + 4 * i))
            sample = sample - _from_axes(p, lesser(noise * _MARGIN / variance, most) * e)
        s.cleaned += 1.0
        store(m + (p.cleaned + 4 * i), sample)
