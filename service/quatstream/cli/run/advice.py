"""What the first rows of two signals show that the flags did not allow for: a delay, or a level."""

import numpy as np

from quatstream.filters.config import Config
from quatstream.outputs.report.summary import delay_in_words
from quatstream.protocol.rows import LARGEST_VALUE, Array
from quatstream.sources.blocks import Block

_FIRST_ROWS = 8192


class Advisor:
    def __init__(self, config: Config) -> None:
        self._config, self._room = config, _FIRST_ROWS
        self._inputs: list[Array] = []
        self._desired: list[Array] = []

    def add(self, block: Block) -> None:
        if block.desired is not None and self._room:
            self._inputs.append(block.input[: self._room])
            self._desired.append(block.desired[: self._room])
            self._room -= len(self._inputs[-1])

    def advice(self) -> list[str]:
        return [*self._delay(), *self._level()] if self._inputs else []

    def _delay(self) -> list[str]:
        from quatstream.filters.delays import missed_delay  # It needs the compiled filters.

        config = self._config
        if (delay := missed_delay(config, np.vstack(self._inputs), np.vstack(self._desired))) is None:
            return []
        wait = config.taps - delay  # The taps do best with room on both sides of the delay.
        lookahead = f" --lookahead {wait}" * (delay < 0 and config.lookahead < wait)
        return [f"{delay_in_words(config, delay)}: add --delay auto{lookahead}."]

    def _level(self) -> list[str]:
        if self._config.mode != "cancel" or "level" in self._config.model_fields_set:
            return []
        known = (column[np.abs(column) <= LARGEST_VALUE] for column in np.vstack(self._desired).T)
        if not any(len(column) > 1 and abs(column.mean()) > column.std() for column in known):
            return []
        return [
            "The signal's steady part was removed too. --level keep leaves its mean, and --level zero-input "
            "what it would be with the reference at 0, as a compass needs."
        ]
