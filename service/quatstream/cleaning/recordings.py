"""Runs one filter over a whole recording, in memory that does not grow with it. Its first row is like any other."""

from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice, repeat, starmap
from typing import Any, NamedTuple

import numpy as np

from quatstream.cleaning.alignment import aligned
from quatstream.cleaning.figures import STRETCH, Figures
from quatstream.cleaning.spill import Cursor
from quatstream.cleaning.threads import prefetched
from quatstream.filters.config import Config
from quatstream.filters.filter import Filter
from quatstream.protocol.results import concatenate
from quatstream.protocol.rows import LARGEST_VALUE, Array, Result

_LOOKAHEADS = {"denoise": 64, "track": 256}
"""As far as each mode looks."""
_LEAD_IN = 4
"""Rows on which a track starts, so that the first of the recording can be doubted like any other."""
_LATEST_REFERENCE = 256
"""Rows by which a reference may come after what it explains, and its delay still be found."""
_RUN_IN_ROWS = 16_384
"""How much of the start is read twice. A hum canceller needs tens of cycles, and a cycle may be hundreds of rows."""
ROWS_A_PIECE = _RUN_IN_ROWS
"""Enough for the filter to take far longer than the Python around it."""
_ROWS_TO_DENOISE = STRETCH
"""A denoiser learns from fewer."""
_ROWS_TO_TRY = 4096
_MORE_CHANGE = 1.5
"""In power. Removing all the noise, in place of most of it, changes a signal by less than this."""
_SETTLING_ROWS = 2048
"""More than the longest delay, so that nothing of a rehearsal is left in the delay lines."""


class Piece(NamedTuple):
    """Some rows of a recording."""

    values: Array
    seconds: Array | None = None
    reference: Array | None = None
    confidence: Array | None = None

    def rows(self, which: Any) -> "Piece":
        return Piece._make([None if field is None else field[which] for field in self])


def _joined(pieces: Sequence[Piece]) -> Piece:
    return Piece._make(
        None if same[0] is None else np.concatenate(same) for same in zip(*pieces, strict=True)
    )


def _even_pieces(pieces: Iterable[Piece], size: int) -> Iterator[Piece]:
    """Of one size, so that the figures do not depend on how the recording was read. The last is never a lone row."""
    rest = None
    for piece in pieces:
        rest = piece if rest is None else _joined([rest, piece])
        while len(rest.values) > size + 1:
            yield rest.rows(np.s_[:size])
            rest = rest.rows(np.s_[size:])
    if rest is not None and len(rest.values):
        yield rest


def _known_times(piece: Piece) -> Array:
    """At least one."""
    times = np.empty(0) if piece.seconds is None else piece.seconds[np.isfinite(piece.seconds)]
    return times if len(times) else np.zeros(1)


def _added_step(piece: Piece) -> float:
    """For rows that are added at either end: the mean, as bursts need; but pauses and steps back must not count."""
    steps = np.maximum(np.diff(_known_times(piece)), 0)
    return float(np.minimum(steps, 3 * np.median(steps[steps > 0])).mean()) if steps.any() else 0.0


def _process(stream: Filter, piece: Piece) -> Result:
    if piece.reference is None:
        return stream.process(piece.values, t=piece.seconds, confidence=piece.confidence)
    return stream.process(piece.reference, piece.values, piece.seconds, piece.confidence)


def _blanks_after(piece: Piece, count: int, step: float) -> Piece:
    """Missing rows, which bring out the answers that are waiting."""
    blanks = Piece._make(
        None if rows is None else np.full((count, *rows.shape[1:]), np.nan) for rows in piece
    )
    if piece.seconds is None:
        return blanks
    return blanks._replace(seconds=_known_times(piece)[-1] + step * np.arange(1, count + 1))


class SignalCleaner:
    """`fields` are those of `Config`, with a `mode`. To cancel, the pieces have a reference.

    >>> wave = np.sin(np.arange(3000) / 50)[:, None]
    >>> noisy = wave + 0.1 * np.random.default_rng(0).standard_normal(wave.shape)
    >>> cleaner = SignalCleaner(["scalar"], {"mode": "denoise"})
    >>> cleaned = np.vstack([result.output for _, result in cleaner.cleaned(map(Piece, np.split(noisy, 3)))])
    >>> bool(np.std(cleaned - wave) < 0.04), round(cleaner.figures.noise_std, 1)
    (True, 0.1)
    """

    def __init__(
        self, kinds: Sequence[str], fields: Mapping[str, Any], measures: bool = True, size: int = ROWS_A_PIECE
    ) -> None:
        """The answers come in pieces of up to about `size` rows, which is `STRETCH` or `ROWS_A_PIECE`."""
        self._kinds, self._fields, self._measures, self._size = list(kinds), fields, measures, size
        self.figures = Figures({})
        """Of the whole recording, once all its rows have been taken, if it `measures`."""

    def _config_for(self, piece: Piece) -> Config:
        fields: dict[str, Any] = {"lookahead": _LOOKAHEADS.get(self._fields["mode"], 0)}
        if piece.reference is not None:
            delay = self._fields.get("delay", "auto")
            fields = {
                "input_width": piece.reference.shape[1],
                "level": "keep",
                "delay": delay,
                "lookahead": max(-delay, 0) if isinstance(delay, int) else _LATEST_REFERENCE,
            }
        fields |= self._fields
        fields["signal"] = self._kinds[0] if len(self._kinds) == 1 else self._kinds
        return Config.checked(fields | {"time_unit": None if piece.seconds is None else "s"})

    def cleaned(self, pieces: Iterable[Piece]) -> Iterator[tuple[Piece, Result]]:
        """The same rows, missing ones too, in pieces of any size and each with its answers."""
        pieces = _even_pieces(pieces, self._size)
        if not (first := list(islice(pieces, _RUN_IN_ROWS // self._size))):
            return
        start = _joined(first)
        stream, step = Filter(self._config_for(start)), _added_step(start)
        _run_in(stream, start, step)
        self.figures, wait = Figures(stream.metrics), stream.config.lookahead
        unanswered = 0

        def measured(stretch: Piece) -> Result:
            nonlocal unanswered
            result = _process(stream, stretch)
            early, unanswered = wait - unanswered, min(wait, unanswered + len(stretch.values))
            self.figures.add(stream.metrics, result.flags[early:])
            return result

        def process(piece: Piece) -> Result:
            if not self._measures:
                return _process(stream, piece)
            return concatenate([measured(stretch) for stretch in _even_pieces([piece], STRETCH)])

        def tail(last: Piece) -> list[Piece]:
            blanks = _blanks_after(last, wait, step)
            if last.reference is None and len(last.values) > 1:
                # Mirrored, so that the last row has a neighbour on each side.
                blanks.values[:1] = last.values[-2]
            return [blanks]

        yield from aligned(chain(first, pieces), process, wait, tail)

    def cleaned_beside(self, hum: float | str, pieces: Iterable[Piece]) -> Iterator[tuple[Piece, Result]]:
        """As `cleaned`, with a tone that stays. It is taken out and put back, or it would hide weaker rhythms.

        That blurs a wave with sharp edges, which shows as a larger change to the first rows. It is then not done.
        """
        pieces = _even_pieces(pieces, ROWS_A_PIECE)
        first = list(islice(pieces, 1))
        tried = list(islice(_even_pieces(first, _ROWS_TO_TRY), 1))
        plain, around = (
            sum(np.nansum((result.output - piece.values) ** 2) for piece, result in answers)
            for answers in (self.cleaned(tried), self._around(hum, tried))
        )
        pieces = chain(first, pieces)
        yield from self._around(hum, pieces) if around < _MORE_CHANGE * plain else self.cleaned(pieces)

    def _around(self, hum: float | str, pieces: Iterable[Piece]) -> Iterator[tuple[Piece, Result]]:
        notch = SignalCleaner(
            self._kinds, {"mode": "notch", "hum": hum, "invalid": "missing"}, measures=False
        )
        waiting: deque[Array] = deque()
        given = Cursor(waiting.popleft() for _ in repeat(None))  # `tee` would hold dozens of pieces.

        def without_tone(piece: Piece, result: Result) -> Piece:
            waiting.append(piece.values)
            return piece._replace(values=np.where(np.isnan(piece.values), np.nan, result.output))

        with prefetched(starmap(without_tone, notch.cleaned(pieces))) as rests:
            for rest, result in self.cleaned(rests):
                values = given.take(len(rest.values))
                result.output[:] += np.nan_to_num(values - rest.values)
                yield rest._replace(values=values), result


def _run_in(stream: Filter, start: Piece, step: float) -> None:
    """Give the filter rows to learn from, which end just before the recording's first."""
    if start.reference is not None:
        _process(stream, _rehearsal(start, start.reference, step))
    elif stream.config.mode == "track":
        _lead_in(stream, start, step)
    else:
        _process(stream, _mirrored(start, rows=_RUN_IN_ROWS if stream.config.hum else _ROWS_TO_DENOISE))
        if stream.config.hum is not None:
            _reverse_hum(stream)


def _reverse_hum(stream: Filter) -> None:
    """A mirrored tone has a jump in phase at the mirror, so the canceller's model is turned round too."""
    state = stream._state.copy()
    for section in stream._program.sections:
        section.layout.view("hum", state[section.place]).reverses = True
    stream._state, stream._journal = state, None


def _lead_in(stream: Filter, start: Piece, step: float) -> None:
    """Track backwards and coast past the first row. Then start afresh on the coasted rows, now moving the right way."""
    config, backward = stream.config, _mirrored(start, None)
    blanks = _blanks_after(backward, max(config.max_gap + 1, config.lookahead + _LEAD_IN) + _LEAD_IN, step)
    rows = _ending_before(start, _joined([backward, blanks]), step)
    coasted = _process(stream, rows.rows(np.s_[:-_LEAD_IN])).output[len(backward.values) + config.lookahead :]
    _process(stream, Piece(coasted[:_LEAD_IN][::-1], rows.rows(np.s_[-_LEAD_IN:]).seconds))


def _mirrored(start: Piece, stop: int | None = 0, rows: int = _ROWS_TO_DENOISE) -> Piece:
    """From some way in, back to the second row. A filter that has had these meets the first as it does any other."""
    mirrored = start.rows(np.s_[rows:stop:-1])
    if mirrored.seconds is None:
        return mirrored
    return mirrored._replace(seconds=2 * _known_times(start)[0] - mirrored.seconds)


def _rehearsal(start: Piece, reference: Array, step: float) -> Piece:
    """A system cannot be learned backwards. So: the first rows, and then a while with the reference at its mean."""
    usable = np.abs(reference) <= LARGEST_VALUE
    mean = reference.sum(axis=0, where=usable) / np.maximum(usable.sum(axis=0), 1)
    held = _blanks_after(start, _SETTLING_ROWS, step)._replace(reference=np.tile(mean, (_SETTLING_ROWS, 1)))
    return _ending_before(start, _joined([start, held]), step)


def _ending_before(start: Piece, rehearsal: Piece, step: float) -> Piece:
    if rehearsal.seconds is None:
        return rehearsal
    return rehearsal._replace(
        seconds=rehearsal.seconds - rehearsal.seconds[-1] + _known_times(start)[0] - step
    )
